/* The twins of the functions in loops.py, which says what each does. */

#include "module.h"

#define CHUNK 512    /* values whose intermediate results fit the nearest cache */
#define LANES 8      /* binary searches that advance together, so that their loads overlap */
#define BUCKETS 4096 /* in the table of guesses */
#define FARTHEST 1e9 /* scales from the centre that a guess tells apart */
#define LARGEST 1e290

enum { MASS, MOMENT, SQUARE, STEP, ROWS }; /* of a histogram's sums */

static inline double least(double a, double b) { return b < a ? b : a; }
static inline double most(double a, double b) { return b > a ? b : a; }
static inline double anchor(const double *edges, Py_ssize_t cell) { return edges[cell ? cell : 1]; }

/* Guesses each value's cell from a table, checks the guess, and searches only where it was wrong. */
typedef struct {
    const double *edges;
    Py_ssize_t size;
    int guessing;
    double centre, per_scale;
    uint16_t first[BUCKETS + 1]; /* the cell that each bucket begins in */
} Finder;

/* Squashes the whole line by d / (|d| + 1). It is only a guess, so single precision will do, which is faster. */
static inline int bucket_of(double x, double centre, double per_scale)
{
    float distance = (float)most(-FARTHEST, least(FARTHEST, (x - centre) * per_scale));
    return (int)(distance / (fabsf(distance) + 1) * (BUCKETS / 2) + BUCKETS / 2);
}

static void prepare(Finder *finder, const double *edges, Py_ssize_t size, Py_ssize_t values)
{
    finder->edges = edges, finder->size = size;
    if (!(finder->guessing = size >= 16 && size <= UINT16_MAX && values >= 2 * size))
        return;
    double centre = finder->centre = edges[size / 2];
    double scale = fmax(fmin(centre - edges[size / 8], edges[size - size / 8] - centre), 1e-280);
    double per_scale = finder->per_scale = 1 / scale;
    int bucket = 0;
    for (Py_ssize_t cell = 0; cell < size - 1; cell++)
        for (int last = cell < size - 2 ? bucket_of(edges[cell + 1], centre, per_scale) : BUCKETS; bucket <= last; bucket++)
            finder->first[bucket] = (uint16_t)cell;
}

/* `count` is CHUNK at most. */
static void find(const Finder *finder, const double *values, int count, Py_ssize_t *cells)
{
    const double *edges = finder->edges;
    int buckets[CHUNK], unsure[CHUNK + LANES], searches = 0;
    if (finder->guessing) {
        double centre = finder->centre, per_scale = finder->per_scale;
        for (int at = 0; at < count; at++)
            buckets[at] = bucket_of(values[at], centre, per_scale);
        for (int at = 0; at < count; at++) {
            Py_ssize_t cell = finder->first[buckets[at]];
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

/* The values of one chunk that are not NaN, with their places in it. */
typedef struct {
    double values[CHUNK];
    int places[CHUNK], count;
} Present;

static void keep_present(const double *values, int count, Present *present, double *low, double *high)
{
    int kept = 0;
    double smallest = *low, largest = *high;
    for (int at = 0; at < count; at++) {
        double value = values[at];
        present->values[kept] = value, present->places[kept] = at;
        kept += value == value;
        smallest = least(smallest, value), largest = most(largest, value);
    }
    if (smallest < -LARGEST || largest > LARGEST)
        for (int at = 0; at < kept; at++)
            present->values[at] = least(most(present->values[at], -LARGEST), LARGEST);
    present->count = kept, *low = smallest, *high = largest;
}

static inline void add(double *sum, double offset, double weight, double step)
{
    sum[MASS] += weight, sum[MOMENT] += weight * offset, sum[SQUARE] += weight * weight, sum[STEP] += step;
}

TWIN(accumulate)
{
    Floats edges = floats(call), sums = floats_to_change(call);
    Flags closed = flags(call);
    Floats values = floats(call), weights = floats(call), steps = floats(call);
    Py_ssize_t size = sums.width, passed = 0, observed = 0;
    Ints hits = new_ints(call, size), passed_over = new_ints(call, values.size);
    Floats by_cell = new_rows(call, size, ROWS); /* each cell's sums side by side, for the cache */
    REQUIRE(size > 0 && edges.size == size + 1 && sums.size == ROWS * size && closed.size == size);
    REQUIRE((!weights.at || weights.size == values.size) && (!steps.at || steps.size == values.size));
    for (Py_ssize_t cell = 0; cell < size; cell++) {
        hits.at[cell] = closed.at[cell] ? PY_SSIZE_T_MIN : 0; /* so a closed cell's count stays negative */
        for (int row = 0; row < ROWS; row++)
            by_cell.at[cell * ROWS + row] = sums.at[row * size + cell];
    }
    Finder finder;
    prepare(&finder, edges.at, size, values.size);

    double low = INFINITY, high = -INFINITY;
    for (Py_ssize_t start = 0; start < values.size; start += CHUNK) {
        Present present;
        Py_ssize_t cells[CHUNK];
        keep_present(values.at + start, chunk(values.size - start), &present, &low, &high);
        find(&finder, present.values, present.count, cells);
        for (int at = 0; at < present.count; at++) {
            Py_ssize_t cell = cells[at];
            double *sum = by_cell.at + cell * ROWS, offset = present.values[at] - anchor(edges.at, cell);
            if (++hits.at[cell] < 0)
                passed_over.at[passed++] = start + present.places[at];
            else if (!weights.at && !steps.at)
                add(sum, offset, 1, 1);
            else {
                Py_ssize_t event = start + present.places[at];
                add(sum, offset, weights.at ? weights.at[event] : 1, steps.at ? steps.at[event] : 1);
            }
        }
        observed += present.count;
    }

    for (Py_ssize_t cell = 0; cell < size; cell++) {
        hits.at[cell] *= hits.at[cell] > 0;
        for (int row = 0; row < ROWS; row++)
            sums.at[row * size + cell] = by_cell.at[cell * ROWS + row];
    }
    PyObject *positions = PySequence_GetSlice(passed_over.object, 0, passed);
    return Py_BuildValue("ONndd", hits.object, positions, observed, low, high);
}

TWIN(count_places)
{
    Ints strata = ints(call);
    Floats values = floats(call);
    double given_block = number(call), given_size = number(call);
    REQUIRE(given_block >= 1 && given_block <= INT32_MAX && given_size >= 1 && given_size <= UINT16_MAX);
    Py_ssize_t block = (Py_ssize_t)given_block, size = (Py_ssize_t)given_size, i = 0;
    Ints places = new_ints(call, strata.size);
    Floats counts = new_floats(call, (strata.size + block - 1) / block * size * 2);
    REQUIRE(values.size == strata.size);
    memset(counts.at, 0, (size_t)counts.size * sizeof(double));
    for (Py_ssize_t row = 0; i < strata.size; row += size) {
        Py_ssize_t end = strata.size - i > block ? i + block : strata.size;
        for (; i < end && (size_t)strata.at[i] < (size_t)size; i++) {
            places.at[i] = (values.at[i] == values.at[i]) * (counts.size / 2) + row + strata.at[i];
            counts.at[places.at[i]] += 1;
        }
        REQUIRE(i == end);
    }
    return PyTuple_Pack(2, places.object, counts.object);
}

TWIN(merge_edges)
{
    Floats edges = floats(call), points = floats(call), merged = new_floats(call, edges.size + 2 * points.size);
    REQUIRE(1);
    Py_ssize_t size = 0, edge = 0, point = 0;
#define KEEP(number) (merged.at[size] = (number) + 0.0, size += !size || merged.at[size] > merged.at[size - 1])
    while (edge < edges.size || point < points.size)
        if (point < points.size && (edge == edges.size || points.at[point] <= edges.at[edge])) {
            KEEP(points.at[point]);
            KEEP(nextafter(points.at[point], INFINITY));
            point++;
        } else {
            KEEP(edges.at[edge]);
            edge++;
        }
    return PySequence_GetSlice(merged.object, 0, size);
}

/* As `Histogram.is_point`. */
static inline int is_point(const double *edge)
{
    uint64_t bits[2];
    memcpy(bits, edge, sizeof bits);
    return bits[1] - bits[0] == 1 || bits[0] - bits[1] == 1 || edge[1] - edge[0] == 5e-324;
}

TWIN(split_cells)
{
    Floats old = floats(call), sums = floats(call), lows = floats(call), centres = floats(call), highs = floats(call);
    Floats edges = floats(call);
    Py_ssize_t size = sums.width, finer = edges.size - 1, cell = 0;
    REQUIRE(size > 0 && finer > 0 && old.size == size + 1 && sums.size >= 2 * size);
    Py_ssize_t rows = sums.size / size;
    Floats fine = new_rows(call, rows, finer);
    REQUIRE(lows.size == size && centres.size == size && highs.size == size);
    for (Py_ssize_t i = 0; i < finer; i++) {
        double start = edges.at[i], width = edges.at[i + 1] - start;
        while (cell + 1 < size && old.at[cell + 1] <= start)
            cell++;
        double low = lows.at[cell], centre = centres.at[cell], high = highs.at[cell];
        double left = high - low > 0 ? (high - centre) / (high - low) : 0.5;
        double side = start < centre ? centre - low : high - centre;
        double share = side > 0 ? (start < centre ? left : 1 - left) * (least(width, side) / side) : 0;
        if (start == centre && sums.at[cell] > 0)
            share += (low == centre) * left + (high == centre) * (1 - left);
        for (Py_ssize_t row = 0; row < rows; row++)
            fine.at[row * finer + i] = sums.at[row * size + cell] * share;
        double middle = is_point(edges.at + i) ? start : start + width / 2;
        fine.at[MOMENT * finer + i] = fine.at[i] * (middle - anchor(edges.at, i));
    }
    return Py_NewRef(fine.object);
}

TWIN(sum_runs)
{
    Floats terms = floats(call);
    Ints starts = ints(call);
    Py_ssize_t size = terms.width, runs = starts.size;
    REQUIRE(size > 0 && runs > 0 && starts.at[0] == 0 && starts.at[runs - 1] < size);
    for (Py_ssize_t run = 1; run < runs; run++)
        if (starts.at[run] <= starts.at[run - 1])
            REQUIRE(0);
    Py_ssize_t rows = terms.size / size;
    Floats sums = terms.dimensions == 1 ? new_floats(call, runs) : new_rows(call, rows, runs);
    REQUIRE(1);
    for (Py_ssize_t run = 0; run < runs; run++) {
        Py_ssize_t stop = run + 1 < runs ? starts.at[run + 1] : size;
        for (Py_ssize_t row = 0; row < rows; row++) {
            double sum = 0;
            for (Py_ssize_t i = starts.at[run]; i < stop; i++)
                sum += terms.at[row * size + i];
            sums.at[row * runs + run] = sum;
        }
    }
    return Py_NewRef(sums.object);
}
