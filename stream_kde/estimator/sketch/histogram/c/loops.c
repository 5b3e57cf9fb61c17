/* The twins of the functions in loops.py, which says what each does. */

#include "loops.h"

#define CHUNK 512    /* values whose intermediate results fit the nearest cache */
#define RUN 8        /* entries that a vector instruction or two can take */
#define BUCKETS 4096 /* in a finder's table */
#define FEW 256      /* values beyond one for every two cells, which are sooner found by bisection alone */
#define BISECT UINT16_MAX

#ifdef __GNUC__
#define USUALLY(condition) __builtin_expect(condition, 1)
#else
#define USUALLY(condition) (condition)
#endif

/* Finds most values' cells by a table. A bucket with at most one edge in it leaves one comparison to make. */
typedef struct {
    const double *edges;
    Py_ssize_t size;
    int has_table;
    double centre, per_scale;
    uint16_t first[BUCKETS + 1 + RUN]; /* the cell that each bucket begins in, or BISECT */
} Finder;

/* Squashes the whole line by d / (|d| + 1), in steps that each keep the order. Single precision is faster. */
static inline int bucket_of(double x, double centre, double per_scale)
{
    float distance = (float)((x - centre) * per_scale);
    float bucket = copysignf(BUCKETS / 2 - BUCKETS / 2 / (fabsf(distance) + 1), distance) + BUCKETS / 2;
    return (int)(bucket > 0 ? bucket : 0); /* also for NaN */
}

/* `count` is CHUNK at most. */
WIDE static void guess(const Finder *finder, const double *values, int count, int *buckets)
{
    double centre = finder->centre, per_scale = finder->per_scale;
    for (int at = 0; at < count; at++)
        buckets[at] = bucket_of(values[at], centre, per_scale);
}

static inline int chunk(Py_ssize_t left) { return left < CHUNK ? (int)left : CHUNK; }

/* Leaves to bisection all the buckets that a cell has a part in. */
static void avoid(Finder *finder, Py_ssize_t cell)
{
    int from = cell ? bucket_of(finder->edges[cell], finder->centre, finder->per_scale) : 0;
    int to = cell + 1 < finder->size ? bucket_of(finder->edges[cell + 1], finder->centre, finder->per_scale) : BUCKETS;
    for (; from <= to; from++)
        finder->first[from] = BISECT;
}

/* For finding so many `values`, among 1 to MOST_CELLS cells. NaN and the two outer cells are left to bisection. */
static void prepare(Finder *finder, const double *edges, Py_ssize_t size, Py_ssize_t values)
{
    double centre = edges[size / 2];
    double scale = fmax(fmin(centre - edges[size / 8], edges[size - size / 8] - centre), 1e-280);
    finder->edges = edges, finder->size = size, finder->centre = centre, finder->per_scale = 1 / scale;
    finder->has_table = values > FEW + size / 2;
    int bucket = 0, lasts[CHUNK];
    for (Py_ssize_t start = 0; start < size - 1 && finder->has_table; start += CHUNK) {
        guess(finder, edges + start + 1, chunk(size - 1 - start), lasts);
        for (int at = 0; at < chunk(size - 1 - start); at++) {
            /* Whole runs are written, which later cells overwrite, so that the loop's length is easy to predict. */
            for (Py_ssize_t from = bucket, first = 1; first || from <= lasts[at]; from += RUN, first = 0)
                for (int lane = 0; lane < RUN; lane++)
                    finder->first[from + lane] = (uint16_t)(start + at);
            finder->first[lasts[at]] |= lasts[at] < bucket ? BISECT : 0;
            bucket = lasts[at] >= bucket ? lasts[at] + 1 : bucket;
        }
    }
    for (Py_ssize_t rest = bucket; rest <= BUCKETS; rest++)
        finder->first[rest] = BISECT;
    avoid(finder, 0), avoid(finder, size - 1);
}

static Py_ssize_t bisect(const double *edges, Py_ssize_t size, double value)
{
    Py_ssize_t cell = 0;
    for (Py_ssize_t left = size; left > 1; left -= left / 2)
        cell += edges[cell + left / 2] <= value ? left / 2 : 0;
    return cell;
}

/* For a value whose bucket begins in this cell. */
static inline Py_ssize_t step_on(const double *edges, Py_ssize_t first, double value)
{
    return first + (value >= edges[first + 1]);
}

static inline Py_ssize_t cell_of(const Finder *finder, double value, int bucket)
{
    int first = finder->first[bucket];
    return USUALLY(first != BISECT) ? step_on(finder->edges, first, value) : bisect(finder->edges, finder->size, value);
}

TWIN(locate)
{
    Floats edges = floats(call), values = floats(call), offsets = new_floats(call, values.size);
    Ints cells = new_ints(call, values.size);
    Py_ssize_t size = edges.size - 1;
    REQUIRE(size > 0 && size <= MOST_CELLS);
    Finder finder;
    prepare(&finder, edges.at, size, values.size);
    for (Py_ssize_t start = 0; start < values.size; start += CHUNK) {
        int buckets[CHUNK], count = chunk(values.size - start);
        guess(&finder, values.at + start, count, buckets);
        for (Py_ssize_t i = start; i < start + count; i++) {
            Py_ssize_t cell = cells.at[i] = cell_of(&finder, values.at[i], buckets[i - start]);
            offsets.at[i] = values.at[i] - anchor(edges.at, cell);
        }
    }
    return PyTuple_Pack(2, cells.object, offsets.object);
}

#define MOST_SAMPLED 4096
#define PRIME 2147483647u
#define MULTIPLIER 1327217885u

TWIN(sample_cells)
{
    Floats edges = floats(call), values = floats(call);
    double first_event = number(call), events = number(call), wanted = number(call);
    REQUIRE(edges.size > 1 && edges.size <= 257 && wanted >= 0 && wanted <= MOST_SAMPLED);
    REQUIRE(first_event >= 0 && first_event <= 0x1p62 && events >= 1 && events <= 0x1p30);
    uint64_t before = (uint64_t)first_event, stride = (uint64_t)events;
    uint64_t first = before / stride, next = (before + (uint64_t)values.size + stride - 1) / stride;
    first += !first && stride > 1;
    double taken[MOST_SAMPLED];
    int end = (int)wanted, start = end;
    while (start && next-- > first) {
        uint64_t at = next * stride - before; /* before the first value, it wraps past the last */
        if (stride > 1)
            at += (uint32_t)(next % PRIME * (next % PRIME) % PRIME * MULTIPLIER % PRIME) % (uint32_t)stride;
        if (at < (uint64_t)values.size && values.at[at] == values.at[at])
            taken[--start] = clamped(values.at[at]);
    }
    Finder finder;
    prepare(&finder, edges.at, edges.size - 1, end - start);
    unsigned char cells[MOST_SAMPLED];
    for (int from = start, buckets[CHUNK]; from < end; from += CHUNK) {
        guess(&finder, taken + from, chunk(end - from), buckets);
        for (int at = 0; at < chunk(end - from); at++)
            cells[from + at] = (unsigned char)cell_of(&finder, taken[from + at], buckets[at]);
    }
    return PyBytes_FromStringAndSize((char *)cells + start, end - start);
}

/* Whether adding so many at once rounds as adding 1 so many times does. */
static inline int adds_at_once(double sum, Py_ssize_t count)
{
    return (count <= 1) | ((sum >= 0) & (sum < 0x1p52) & (sum + (double)count - (double)count == sum));
}

/* What adding 1 so many times comes to. */
static inline double plus_ones(double sum, Py_ssize_t count)
{
    if (USUALLY(adds_at_once(sum, count)))
        return sum + (double)count;
    for (Py_ssize_t step; count > 0; count -= step, sum += (double)step)
        for (step = count; !adds_at_once(sum, step);)
            step /= 2;
    return sum;
}

Tally add_events(Floats edges, Floats sums, const char *closed, Events events, Ints hits, Ints passed_over)
{
    Floats values = events.values, weights = events.weights, steps = events.steps;
    Py_ssize_t size = sums.width, passed = 0, missing = 0;
    double *mass = sums.at + MASS * size, *moment = sums.at + MOMENT * size;
    double *square = sums.at + SQUARE * size, *step = sums.at + STEP * size;
    Finder finder;
    prepare(&finder, edges.at, size, values.size);
    for (Py_ssize_t cell = 0; cell < size; cell++) {
        hits.at[cell] = 0;
        if (finder.has_table && closed[cell])
            avoid(&finder, cell);
    }

    double low = INFINITY, high = -INFINITY;
    int buckets[CHUNK], all_ones = !weights.at && !steps.at;
    for (Py_ssize_t start = 0; start < values.size; start += CHUNK) {
        int count = chunk(values.size - start);
        guess(&finder, values.at + start, count, buckets);
        for (Py_ssize_t i = start; i < start + count; i++) {
            double value = values.at[i], offset;
            Py_ssize_t cell = finder.first[buckets[i - start]];
            low = low > value ? value : low, high = high < value ? value : high;
            if (USUALLY(cell != BISECT))
                cell = step_on(edges.at, cell, value), offset = value - edges.at[cell];
            else if (value != value) {
                missing++;
                continue;
            } else if (closed[cell = bisect(edges.at, size, clamped(value))]) {
                passed_over.at[passed++] = i;
                continue;
            } else
                offset = clamped(value) - anchor(edges.at, cell);
            if (!USUALLY(all_ones)) {
                double weight = weights.at ? weights.at[i] : 1;
                mass[cell] += weight, offset *= weight, square[cell] += weight * weight;
                if (steps.at)
                    step[cell] += steps.at[i];
            }
            moment[cell] += offset, hits.at[cell]++;
        }
    }

    for (Py_ssize_t cell = 0; cell < size; cell++) {
        Py_ssize_t count = hits.at[cell];
        if (all_ones)
            mass[cell] = plus_ones(mass[cell], count), square[cell] = plus_ones(square[cell], count);
        if (!steps.at)
            step[cell] = plus_ones(step[cell], count);
    }
    return (Tally){passed, values.size - missing, low, high};
}

TWIN(accumulate)
{
    Floats edges = floats(call), sums = floats_to_change(call);
    Flags closed = flags(call);
    Events events;
    events.values = floats(call), events.weights = floats(call), events.steps = floats(call);
    Py_ssize_t size = sums.width;
    Ints hits = new_ints(call, size), passed_over = new_ints(call, events.values.size);
    REQUIRE(size > 0 && size <= MOST_CELLS && edges.size == size + 1 && sums.size == ROWS * size);
    REQUIRE(closed.size == size && are_alike(events));
    Tally tally = add_events(edges, sums, closed.at, events, hits, passed_over);
    PyObject *positions = PySequence_GetSlice(passed_over.object, 0, tally.passed);
    return Py_BuildValue("ONndd", hits.object, positions, tally.observed, tally.low, tally.high);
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

Py_ssize_t merge_points(Floats edges, const double *points, Py_ssize_t count, double *merged)
{
    Py_ssize_t size = 0, edge = 0, point = 0;
    double last = -INFINITY, next;
#define KEEP(number) (merged[size] = next = (number) + 0.0, size += next > last, last = most(last, next))
    while (edge < edges.size || point < count)
        if (point < count && (edge == edges.size || points[point] <= edges.at[edge])) {
            KEEP(points[point]);
            KEEP(next_up(points[point]));
            point++;
        } else {
            KEEP(edges.at[edge]);
            edge++;
        }
    return size;
}

TWIN(merge_edges)
{
    Floats edges = floats(call), points = floats(call), merged = new_floats(call, edges.size + 2 * points.size);
    REQUIRE(1);
    return PySequence_GetSlice(merged.object, 0, merge_points(edges, points.at, points.size, merged.at));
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
        double left = left_share(low, centre, high);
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
    REQUIRE(size > 0 && are_starts(starts, size));
    Py_ssize_t rows = terms.size / size;
    Floats sums = terms.dimensions == 1 ? new_floats(call, runs) : new_rows(call, rows, runs);
    REQUIRE(1);
    for (Py_ssize_t run = 0; run < runs; run++) {
        Py_ssize_t stop = run + 1 < runs ? starts.at[run + 1] : size;
        for (Py_ssize_t row = 0; row < rows; row++)
            sums.at[row * runs + run] = sum_between(terms.at + row * size, starts.at[run], stop);
    }
    return Py_NewRef(sums.object);
}
