/* Twins from loops.py, and the short cut for events that all weigh 1. */

#include "native.h"

#define CHUNK 512  /* values whose intermediate results fit the nearest cache */
#define LANES 8    /* binary searches that advance together, so that their loads overlap */
#define SLOTS 4096 /* in the table of guesses */
#define LARGEST 1e290
#define MOST_IN_BLOCK 4096

/* Guesses each value's cell from a table, checks the guess, and searches only where it was wrong. */
typedef struct {
    const double *edges;
    Py_ssize_t size;
    int guessing;
    double centre, scale;
    uint16_t first[SLOTS + 1]; /* the cell that each slot begins in */
} Finder;

static inline int slot_of(double x, double centre, double scale)
{
    double slot = (x - centre) / (fabs(x - centre) + scale) * (SLOTS / 2) + SLOTS / 2;
    return (int)(slot > 0 ? slot : 0);
}

static void prepare(Finder *finder, const double *edges, Py_ssize_t size, Py_ssize_t values)
{
    finder->edges = edges, finder->size = size;
    if (!(finder->guessing = size >= 16 && size <= UINT16_MAX && values >= 2 * size))
        return;
    double centre = finder->centre = edges[size / 2];
    double scale = finder->scale = fmax(fmin(centre - edges[size / 8], edges[size - size / 8] - centre), 1e-280);
    int slot = 0;
    for (Py_ssize_t cell = 0; cell < size - 1; cell++)
        for (int last = cell < size - 2 ? slot_of(edges[cell + 1], centre, scale) : SLOTS; slot <= last; slot++)
            finder->first[slot] = (uint16_t)cell;
}

/* `count` is CHUNK at most. */
static void find(const Finder *finder, const double *values, int count, Py_ssize_t *cells)
{
    const double *edges = finder->edges;
    int slots[CHUNK], unsure[CHUNK + LANES], searches = 0;
    if (finder->guessing) {
        double centre = finder->centre, scale = finder->scale;
        for (int at = 0; at < count; at++)
            slots[at] = slot_of(values[at], centre, scale);
        for (int at = 0; at < count; at++) {
            Py_ssize_t cell = finder->first[slots[at]];
            cells[at] = cell += edges[cell + 1] <= values[at];
            if (edges[cell] > values[at] || edges[cell + 1] <= values[at])
                unsure[searches++] = at;
        }
    } else {
        for (; searches < count; searches++)
            unsure[searches] = searches;
    }
    memset(unsure + searches, 0, LANES * sizeof(int));
    for (int at = 0; at < searches; at += LANES) {
        Py_ssize_t cell[LANES] = {0};
        double value[LANES];
        for (int lane = 0; lane < LANES; lane++)
            value[lane] = values[unsure[at + lane]];
        for (Py_ssize_t left = finder->size; left > 1; left -= left / 2)
            for (int lane = 0; lane < LANES; lane++)
                cell[lane] += edges[cell[lane] + left / 2] <= value[lane] ? left / 2 : 0;
        for (int lane = 0; lane < LANES; lane++)
            cells[unsure[at + lane]] = cell[lane];
    }
}

static inline int chunk(Py_ssize_t left) { return left < CHUNK ? (int)left : CHUNK; }

TWIN(locate)
{
    Floats edges = floats(call), values = floats(call), offsets = new_floats(call, values.size);
    Ints cells = new_ints(call, values.size);
    REQUIRE(edges.size >= 2);
    Finder finder;
    prepare(&finder, edges.at, edges.size - 1, values.size);
    for (Py_ssize_t start = 0; start < values.size; start += CHUNK) {
        find(&finder, values.at + start, chunk(values.size - start), cells.at + start);
        for (Py_ssize_t i = start; i < start + chunk(values.size - start); i++)
            offsets.at[i] = values.at[i] - anchor(edges.at, cells.at[i]);
    }
    return PyTuple_Pack(2, cells.object, offsets.object);
}

TWIN(add_at)
{
    Floats sums = floats_to_change(call);
    Ints cells = ints(call);
    Floats amounts = floats(call);
    REQUIRE(!amounts.at || amounts.size == cells.size);
    Py_ssize_t i = 0;
    for (; i < cells.size && (size_t)cells.at[i] < (size_t)sums.size; i++)
        sums.at[cells.at[i]] += amounts.at ? amounts.at[i] : 1;
    REQUIRE(i == cells.size);
    Py_RETURN_NONE;
}

TWIN(add_weighted)
{
    Floats sums = floats_to_change(call);
    Ints cells = ints(call);
    Floats offsets = floats(call), weights = floats(call);
    REQUIRE(sums.size == 3 * sums.width && offsets.size == cells.size && weights.size == cells.size);
    Py_ssize_t i = 0;
    for (; i < cells.size && (size_t)cells.at[i] < (size_t)sums.width; i++) {
        double *sum = sums.at + cells.at[i], weight = weights.at[i], offset = offsets.at[i];
        sum[MASS * sums.width] += weight;
        sum[MOMENT * sums.width] += weight * offset;
        sum[SQUARE * sums.width] += weight * weight;
    }
    REQUIRE(i == cells.size);
    Py_RETURN_NONE;
}

TWIN(drop_missing)
{
    Floats values = floats(call), present = new_floats(call, values.size);
    Ints positions = new_ints(call, values.size);
    REQUIRE(1);
    Py_ssize_t kept = 0;
    for (Py_ssize_t i = 0; i < values.size; i++) {
        double value = values.at[i];
        positions.at[kept] = i, present.at[kept] = value;
        kept += value == value;
    }
    return Py_BuildValue("NN", PySequence_GetSlice(positions.object, 0, kept),
                         PySequence_GetSlice(present.object, 0, kept));
}

TWIN(count_places)
{
    Ints strata = ints(call);
    Floats values = floats(call), counts = floats_to_change(call);
    Py_ssize_t block = (Py_ssize_t)number(call), size = (Py_ssize_t)number(call), i = 0, kept = 0;
    Ints places = new_ints(call, strata.size);
    REQUIRE(block > 0 && size > 0 && values.size == strata.size);
    REQUIRE(counts.size / size / 2 >= (strata.size + block - 1) / block);
    for (Py_ssize_t row = 0; i < strata.size; row += size) {
        Py_ssize_t end = strata.size - i > block ? i + block : strata.size;
        for (; i < end && (size_t)(strata.at[i] + 1) < (size_t)size; i++) {
            Py_ssize_t place = row + strata.at[i] + 1, present = values.at[i] == values.at[i];
            counts.at[2 * place + present] += 1;
            places.at[kept] = place;
            kept += present;
        }
        REQUIRE(i == end);
    }
    return PySequence_GetSlice(places.object, 0, kept);
}

/* Adds whole blocks to a table of four rows, up to the first that overflows a cell or brings too many strays.
 * A stray is a value in an empty cell; it is counted, and handed back for a point to be made for it.
 * Returns the events taken, those with a value, their range, and the strays.
 */
TWIN(add_plain)
{
    Floats edges = floats(call), values = floats(call), sums = floats_to_change(call);
    Ints32 room = ints32_to_change(call);
    Py_ssize_t block = (Py_ssize_t)number(call), size = sums.width, taken = 0, observed = 0, strayed = 0;
    Floats strays = new_floats(call, (Py_ssize_t)number(call));
    REQUIRE(size > 0 && edges.size == size + 1 && sums.size == 4 * size && room.size == size);
    REQUIRE(block > 0 && block <= MOST_IN_BLOCK && values.size < UNLIMITED);
    struct {
        Finder finder;
        double present[MOST_IN_BLOCK];
        Py_ssize_t cells[MOST_IN_BLOCK];
        double table[][4]; /* each cell's sums side by side; then the room that is left */
    } *work = PyMem_Malloc(sizeof *work + (size_t)size * (4 * sizeof(double) + sizeof(int32_t)));
    if (!work)
        return PyErr_NoMemory();
    double *present = work->present, low = INFINITY, high = -INFINITY;
    Py_ssize_t *cells = work->cells;
    int32_t *left = memcpy(work->table + size, room.at, (size_t)size * sizeof(int32_t));
    for (Py_ssize_t cell = 0; cell < size; cell++)
        for (int row = 0; row < 4; row++)
            work->table[cell][row] = sums.at[row * size + cell];
    prepare(&work->finder, edges.at, size, values.size);

    while (taken < values.size) {
        Py_ssize_t end = values.size - taken > block ? taken + block : values.size, kept = 0, straying = strayed, i;
        for (i = taken; i < end; i++) {
            double value = values.at[i];
            present[kept] = value;
            kept += value == value;
        }
        for (i = 0; i < kept; i += CHUNK)
            find(&work->finder, present + i, chunk(kept - i), cells + i);
        /* The room is taken first, since it can be given back if the block does not fit. */
        for (i = 0; i < kept; i++)
            if (--left[cells[i]] < 0) {
                int empty = sums.at[cells[i]] == 0 && room.at[cells[i]] == 0;
                if (!empty || straying == strays.size || fabs(present[i]) > LARGEST)
                    break;
                strays.at[straying++] = present[i];
            }
        if (i < kept) {
            while (i >= 0)
                left[cells[i--]]++;
            break;
        }
        for (i = 0; i < kept; i++) {
            double *sum = work->table[cells[i]], value = present[i], offset = value - anchor(edges.at, cells[i]);
            sum[MASS] += 1, sum[MOMENT] += offset, sum[SQUARE] += 1, sum[UNCORRECTED] += 1;
            low = least(low, value), high = most(high, value);
        }
        taken = end, observed += kept, strayed = straying;
    }

    for (Py_ssize_t cell = 0; cell < size; cell++)
        if (left[cell] >= 0) { /* the others are empty, and stay so */
            for (int row = 0; row < 4; row++)
                sums.at[row * size + cell] = work->table[cell][row];
            room.at[cell] = room.at[cell] == UNLIMITED ? UNLIMITED : left[cell];
        }
    PyMem_Free(work);
    return Py_BuildValue("nnddN", taken, observed, low + 0.0, high + 0.0,
                         PySequence_GetSlice(strays.object, 0, strayed));
}
