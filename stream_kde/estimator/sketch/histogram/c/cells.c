/* The twins of the functions in stream_kde/windows/cells.py, which says what each does. */

#include "module.h"

#define HIGHEST_LEVEL 56

enum { VALUES, GIVEN, MASS, SQUARE, ROWS }; /* of the cells' sums */

/* Ordinals are added without their signs, which wraps around as NumPy does. */
typedef struct {
    Ordinals high;
    Bytes level;
    Floats sums;
    Py_ssize_t size;
} Cells;

static Cells given_cells(Call *call)
{
    Cells cells;
    cells.high = ordinals(call), cells.level = bytes(call), cells.sums = floats(call), cells.size = cells.high.size;
    unsigned highest = 0;
    for (Py_ssize_t i = 0; i < cells.level.size; i++)
        highest = cells.level.at[i] > highest ? cells.level.at[i] : highest;
    if (cells.level.size != cells.size || cells.sums.size != ROWS * cells.size || highest > HIGHEST_LEVEL)
        cells.size = 0;
    return cells;
}

static Cells new_cells(Call *call, Py_ssize_t size)
{
    Cells cells;
    cells.high = new_ordinals(call, size), cells.level = new_bytes(call, size);
    cells.sums = new_rows(call, ROWS, size), cells.size = size;
    return cells;
}

static inline uint64_t width(int level) { return (uint64_t)1 << level; }
static inline uint64_t middle(const Cells *cells, Py_ssize_t i) { return cells->high.at[i] - width(cells->level.at[i]) / 2; }

static inline void put(Cells *cells, Py_ssize_t i, uint64_t high, int level, const double *sums)
{
    cells->high.at[i] = high, cells->level.at[i] = (uint8_t)level;
    for (int row = 0; row < ROWS; row++)
        cells->sums.at[row * cells->size + i] = sums[row];
}

static inline void add_to(double *sums, const Cells *cells, Py_ssize_t i)
{
    for (int row = 0; row < ROWS; row++)
        sums[row] += cells->sums.at[row * cells->size + i];
}

/* The first `count` of them. */
static PyObject *result(const Cells *cells, Py_ssize_t count)
{
    PyObject *end = PyLong_FromSsize_t(count), *first = end ? PySlice_New(NULL, end, NULL) : NULL;
    PyObject *columns = first ? PyTuple_Pack(2, Py_Ellipsis, first) : NULL;
    PyObject *arrays[] = {cells->high.object, cells->level.object, cells->sums.object}, *cut = PyTuple_New(3);
    for (int at = 0; at < 3 && cut; at++) {
        PyObject *array = columns ? PyObject_GetItem(arrays[at], columns) : NULL;
        if (!array || PyTuple_SetItem(cut, at, array) < 0)
            Py_CLEAR(cut);
    }
    Py_XDECREF(end), Py_XDECREF(first), Py_XDECREF(columns);
    return cut;
}

static inline double to_float(uint64_t ordinal)
{
    uint64_t bits = ordinal & SIGN ? SIGN - ordinal : ordinal;
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

TWIN(values_at)
{
    Ordinals high = ordinals(call);
    Bytes level = bytes(call);
    Floats mass = floats(call), shares = floats(call);
    double lowest = number(call), highest = number(call), total = 0;
    Floats below = new_floats(call, high.size), found = new_floats(call, shares.size);
    Keyed *order = new_keyed(call, high.size);
    REQUIRE(high.size > 0 && level.size == high.size && mass.size == high.size);
    for (Py_ssize_t i = 0; i < high.size; i++)
        order[i] = (Keyed){high.at[i] ^ SIGN, i};
    sort_keyed(order, high.size);
    for (Py_ssize_t at = 0; at < high.size; at++) {
        if (at && order[at].key - width(level.at[order[at].place] % 64) < order[at - 1].key)
            return PySequence_GetSlice(found.object, 0, 0);
        below.at[at] = total += mass.at[order[at].place];
    }
    for (Py_ssize_t share = 0; share < shares.size; share++) {
        double wanted = shares.at[share] * total;
        Py_ssize_t at = 0;
        for (Py_ssize_t left = high.size; left > 1; left -= left / 2)
            at += below.at[at + left / 2 - 1] < wanted ? left / 2 : 0;
        Py_ssize_t i = order[at].place;
        double first = least(most(to_float(high.at[i] - width(level.at[i] % 64) + 1), lowest), highest);
        double last = least(most(to_float(high.at[i]), lowest), highest);
        found.at[share] = most(last - (last - first) * ((below.at[at] - wanted) / mass.at[i]), first);
    }
    return Py_NewRef(found.object);
}

/* This one is in tally.py. */
TWIN(summarise)
{
    Floats values = floats(call), weights = floats(call), kept = new_rows(call, 2, values.size);
    REQUIRE(weights.size == values.size);
    double *value = kept.at, *weight = kept.at + values.size, low = INFINITY, high = -INFINITY, mass = 0, offset = 0;
    Py_ssize_t size = 0, heaviest = 0;
    for (Py_ssize_t i = 0; i < values.size; i++)
        value[size] = values.at[i], weight[size] = weights.at[i], size += values.at[i] == values.at[i];
    double most_weight = -INFINITY;
    for (Py_ssize_t i = 0; i < size; i++) {
        low = least(low, value[i]), high = most(high, value[i]);
        mass += weight[i], most_weight = most(most_weight, weight[i]);
    }
    while (heaviest + 1 < size && weight[heaviest] != most_weight)
        heaviest++;
    double origin = mass ? clamped(value[heaviest]) : 0;
    for (Py_ssize_t i = 0; i < size && mass; i++)
        offset += (clamped(value[i]) - origin) * (weight[i] / mass);
    return Py_BuildValue("ndddd", size, mass, origin + offset, low, high);
}

TWIN(sum_equal_values)
{
    Floats values = floats(call), given = floats(call), weights = floats(call);
    Keyed *order = new_keyed(call, values.size);
    REQUIRE(values.size > 0 && weights.size == values.size && (!given.at || given.size == values.size));
    Py_ssize_t present = 0, distinct = 0, count = 0;
    for (Py_ssize_t i = 0; i < values.size; i++)
        order[present] = (Keyed){key_of(clamped(values.at[i])), i}, present += values.at[i] == values.at[i];
    sort_keyed(order, present);
    for (Py_ssize_t at = 0; at < present; at++)
        distinct += !at || order[at].key != order[at - 1].key;
    Cells points = new_cells(call, distinct);
    REQUIRE(1);
    for (Py_ssize_t at = 0; at < present;) {
        uint64_t key = order[at].key;
        double sums[ROWS] = {0};
        do {
            double weight = weights.at[order[at].place];
            sums[VALUES] += 1, sums[GIVEN] += given.at ? given.at[order[at].place] : 1;
            sums[MASS] += weight, sums[SQUARE] += weight * weight;
        } while (++at < present && order[at].key == key);
        put(&points, count++, key ^ SIGN, 0, sums);
    }
    return PyTuple_Pack(3, points.high.object, points.level.object, points.sums.object);
}

TWIN(sum_equal_cells)
{
    Cells cells = given_cells(call), summed = new_cells(call, cells.size);
    Keyed *order = new_keyed(call, cells.size);
    REQUIRE(cells.size > 0);
    for (Py_ssize_t i = 0; i < cells.size; i++)
        order[i] = (Keyed){middle(&cells, i) ^ SIGN, i};
    sort_keyed(order, cells.size);
    Py_ssize_t count = 0;
    for (Py_ssize_t start = 0, stop; start < cells.size; start = stop) {
        for (stop = start + 1; stop < cells.size && order[stop].key == order[start].key;)
            stop++;
        for (Py_ssize_t is_wide = 0, left = stop - start; left; is_wide++) { /* a point goes first */
            double sums[ROWS] = {0};
            Py_ssize_t last = -1;
            for (Py_ssize_t at = start; at < stop; at++)
                if ((cells.level.at[order[at].place] > 0) == is_wide)
                    add_to(sums, &cells, last = order[at].place), left--;
            if (last >= 0)
                put(&summed, count++, cells.high.at[last], cells.level.at[last], sums);
        }
    }
    return result(&summed, count);
}

static inline uint64_t lower(uint64_t a, uint64_t b) { return b < a ? b : a; }
static inline uint64_t higher(uint64_t a, uint64_t b) { return b > a ? b : a; }

/* `marks` are the two nearest on either side, in order. */
static inline int allowed_level(uint64_t inside, const uint64_t *marks)
{
    uint64_t second_nearest =
        lower(higher(inside ^ marks[1], inside ^ marks[2]), lower(inside ^ marks[0], inside ^ marks[3]));
    int level = bit_length(second_nearest | 1) - 1;
    return level < HIGHEST_LEVEL ? level : HIGHEST_LEVEL;
}

/* Cells that are being joined. Its ends have their signs flipped, so that they can be compared. */
typedef struct {
    uint64_t within, first, last;
    double sums[ROWS];
} Run;

static void put_run(Cells *cells, Py_ssize_t i, Run run)
{
    int level = bit_length(run.first ^ (run.last - 1)) % 64;
    put(cells, i, (((run.last ^ SIGN) - 1) | (width(level) - 1)) + 1, level, run.sums);
}

TWIN(join_between_marks)
{
    Cells cells = given_cells(call);
    Floats ranks = floats(call);
    double lightest_tie = number(call);
    Cells joined = new_cells(call, cells.size);
    Ints staying = new_ints(call, cells.size), marked = new_ints(call, ranks.size);
    Floats below = new_floats(call, cells.size);
    Ordinals marks = new_ordinals(call, marked.size + 4);
    REQUIRE(cells.size > 0);
    const double *values = cells.sums.at + VALUES * cells.size, *mass = cells.sums.at + MASS * cells.size;
    double total = 0;
    for (Py_ssize_t i = 0; i < cells.size; i++)
        below.at[i] = total += mass[i];
    marks.at[0] = marks.at[1] = SIGN, marks.at[marked.size + 2] = marks.at[marked.size + 3] = SIGN - 1;
    for (Py_ssize_t mark = 0, i = 0; mark < marked.size; mark++) {
        while (i < cells.size - 1 && below.at[i] < total * ranks.at[mark])
            i++;
        marked.at[mark] = i, marks.at[mark + 2] = middle(&cells, i) - 1;
    }
    Py_ssize_t count = 0, stay = 0, i = 0;
    Run run = {0};
    for (Py_ssize_t mark = 0; mark <= marked.size; mark++)
        for (Py_ssize_t stop = mark < marked.size ? marked.at[mark] : cells.size; i < stop; i++) {
            uint64_t inside = middle(&cells, i) - 1, high = cells.high.at[i] ^ SIGN;
            int allowed = allowed_level(inside, marks.at + mark);
            int is_tie = mass[i] >= total * lightest_tie && values[i] > 1 && !cells.level.at[i];
            if (cells.level.at[i] > allowed || is_tie) {
                staying.at[stay++] = i;
                continue;
            }
            uint64_t within = inside | (width(allowed) - 1);
            if (i == stay || within != run.within) {
                if (i > stay)
                    put_run(&joined, count++, run);
                run = (Run){within, UINT64_MAX, 0, {0}};
            }
            run.first = lower(run.first, high - width(cells.level.at[i])), run.last = higher(run.last, high);
            add_to(run.sums, &cells, i);
            /* The lone values that follow within the same cell would all come to the same. */
            while (i + 1 < stop && !cells.level.at[i + 1] && values[i + 1] <= 1 &&
                   ((cells.high.at[i + 1] - 1) | (width(allowed) - 1)) == within)
                add_to(run.sums, &cells, ++i), run.last = higher(run.last, cells.high.at[i] ^ SIGN);
        }
    if (stay < cells.size)
        put_run(&joined, count++, run);
    for (Py_ssize_t at = 0; at < stay; at++) {
        double sums[ROWS] = {0};
        add_to(sums, &cells, i = staying.at[at]);
        put(&joined, count++, cells.high.at[i], cells.level.at[i], sums);
    }
    return result(&joined, count);
}
