/* The twins that read a sketch. Each is defined by the Python function of the same name. */

#include "lines.h"

enum { MASS, MOMENT, SQUARE }; /* rows of a histogram's sums */

/* arrays.py */
TWIN(interpolate)
{
    Floats at = floats(call), x = floats(call), y = floats(call), result = new_floats_like(call, at);
    REQUIRE(x.size > 1 && y.size == x.size);
    for (Py_ssize_t i = 0; i < at.size; i++)
        result.at[i] = interpolated(x, y, count_up_to(x.at + 1, x.size - 2, at.at[i]), at.at[i]);
    return Py_NewRef(result.object);
}

/* cumulative.py */
TWIN(knots_of_spans)
{
    Floats lows = floats(call), centres = floats(call), highs = floats(call), mass = floats(call);
    Floats x = new_floats(call, 3 * mass.size), below = new_floats(call, 3 * mass.size);
    REQUIRE(lows.size == mass.size && centres.size == mass.size && highs.size == mass.size);
    for (Py_ssize_t span = 0; span < mass.size; span++)
        x.at[3 * span] = lows.at[span], x.at[3 * span + 1] = centres.at[span], x.at[3 * span + 2] = highs.at[span];
    put_mass_at_knots(lows, centres, highs, mass.at, below.at);
    return PyTuple_Pack(2, x.object, below.object);
}

#define MORE_THAN_ONE (1 + 1e-9)

static inline void put_span(Floats edges, Floats sums, Py_ssize_t cell, double *start, double *middle, double *end)
{
    double low = edges.at[cell], high = edges.at[cell + 1], mass = sums.at[MASS * sums.width + cell];
    double offset = sums.at[MOMENT * sums.width + cell] / mass;
    double centre = least(most(anchor(edges.at, cell) + (mass > 0 ? offset : 0), low), high);
    if (centre == high)
        centre = most(low, high - fabs(high) * 0x1p-52 - TINIEST);
    int is_spread = !is_point(edges.at + cell) & (mass * mass > MORE_THAN_ONE * sums.at[SQUARE * sums.width + cell]);
    *start = is_spread ? low : centre, *middle = centre, *end = is_spread ? high : centre;
}

/* cells.py */
TWIN(spans_of_cells)
{
    Floats edges = floats(call), sums = floats(call);
    Py_ssize_t size = sums.width;
    Floats lows = new_floats(call, size), centres = new_floats(call, size), highs = new_floats(call, size);
    REQUIRE(size > 0 && edges.size == size + 1 && sums.size > SQUARE * size);
    for (Py_ssize_t cell = 0; cell < size; cell++)
        put_span(edges, sums, cell, lows.at + cell, centres.at + cell, highs.at + cell);
    return PyTuple_Pack(3, lows.object, centres.object, highs.object);
}

/* smoothing/sample.py */
TWIN(cells_with_mass)
{
    Floats edges = floats(call), sums = floats(call);
    double total = number(call);
    Py_ssize_t size = sums.width, held = 0;
    REQUIRE(size > 0 && edges.size == size + 1 && sums.size > SQUARE * size);
    for (Py_ssize_t cell = 0; cell < size; cell++)
        held += sums.at[cell] > 0;
    Floats lows = new_floats(call, held), centres = new_floats(call, held), highs = new_floats(call, held);
    Floats shares = new_rows(call, sums.size / size, held);
    REQUIRE(1);
    for (Py_ssize_t cell = 0, i = 0; cell < size; cell++)
        if (sums.at[cell] > 0) {
            put_span(edges, sums, cell, lows.at + i, centres.at + i, highs.at + i);
            for (Py_ssize_t row = 0; row < sums.size / size; row++)
                shares.at[row * held + i] = sums.at[row * size + cell] / total;
            shares.at[SQUARE * held + i++] /= total;
        }
    return PyTuple_Pack(4, lows.object, centres.object, highs.object, shares.object);
}

#define MOST_REACHES 4
#define NEARLY 0.999 /* for rounding errors */

typedef struct {
    Py_ssize_t start, end;
} Cursors;

/* The mass within reach of a point, which is not below that of the last call with these cursors. */
static inline double mass_within(Floats u, Floats below, Cursors *at, double point, double reach)
{
    double start = point - reach, end = point + reach;
    at->start = count_on(u.at, u.size, at->start, start), at->end = count_on(u.at, u.size, at->end, end);
    return between(u.at, below.at, u.size, at->end, end) - between(u.at, below.at, u.size, at->start, start);
}

/* warp.py. A shorter reach holds no more mass, and must not ask for less, so most need not be measured. */
WIDE TWIN(tallest_peak)
{
    Floats u = floats(call), below = floats(call), finest = floats(call);
    double stride = number(call), per_unit = number(call);
    Floats reaches = floats(call), smallest = floats(call);
    double contrast = number(call), most_in_peak = number(call), margin = number(call), tallest = 0;
    Floats marks = new_floats(call, u.size);
    REQUIRE(reaches.size <= MOST_REACHES && smallest.size == reaches.size - 1 && smallest.size > 0);
    REQUIRE(below.size == u.size && (!finest.at || finest.size == u.size));
    for (Py_ssize_t i = 0; i < u.size; i++)
        marks.at[i] = floor(below.at[i] / stride) + floor(u.at[i] * per_unit);
    Cursors cursors[MOST_REACHES] = {{0}};
    Py_ssize_t best_reach = 0, best = 0, longest = smallest.size;
    for (Py_ssize_t probe = 1; probe < u.size; probe++) {
        if (!(marks.at[probe] > marks.at[probe - 1]))
            continue;
        double around = mass_within(u, below, cursors + longest, u.at[probe], reaches.at[longest]), peak;
        for (Py_ssize_t reach = longest - 1; reach >= 0 && around > smallest.at[reach] * NEARLY; reach--) {
            peak = mass_within(u, below, cursors + reach, u.at[probe], reaches.at[reach]);
            int is_narrow = peak > most(least(contrast * around, most_in_peak) + margin, smallest.at[reach]) &&
                            (!finest.at || finest.at[probe] < reaches.at[reach]);
            if (is_narrow && (peak > tallest || (peak == tallest && reach < best_reach)))
                tallest = peak, best_reach = reach, best = probe;
            around = peak;
        }
    }
    return best ? Py_BuildValue("nn", best_reach, best) : Py_NewRef(Py_None);
}

/* recent.py */
TWIN(in_steps)
{
    Floats ordered = floats(call), weights = floats(call), levels = floats(call);
    Floats x = new_floats(call, levels.size), mass = new_floats(call, levels.size);
    Floats below = new_floats(call, ordered.size + 1);
    REQUIRE(weights.size == ordered.size);
    double total = below.at[0] = 0, before = 0;
    for (Py_ssize_t i = 0; i < ordered.size; i++)
        below.at[i + 1] = total += weights.at[i];
    Py_ssize_t steps = 0, at = 0;
    for (Py_ssize_t level = 0; level < levels.size && ordered.size; level++) {
        while (at + 1 < ordered.size && below.at[at + 1] < total * levels.at[level])
            at++;
        if (steps && ordered.at[at] == x.at[steps - 1])
            continue;
        while (at + 1 < ordered.size && ordered.at[at + 1] == ordered.at[at])
            at++;
        x.at[steps] = ordered.at[at] + 0.0, mass.at[steps++] = below.at[at + 1] - before;
        before = below.at[at + 1];
    }
    return Py_BuildValue("NN", PySequence_GetSlice(x.object, 0, steps), PySequence_GetSlice(mass.object, 0, steps));
}

/* The rest are in dependence/autocorrelation.py. */

#define GROUPS 64
#define LONGEST_TRACE 65536 /* so that no sum overflows */

TWIN(change_point)
{
    Bytes groups = bytes(call);
    REQUIRE(groups.size > 1 && groups.size <= LONGEST_TRACE);
    int64_t size = groups.size, total = 0, all_spread = 0, level_sum = 0, spread_sum = 0, best = 1;
    for (int64_t at = 0; at < size; at++)
        total += groups.at[at];
    for (int64_t at = 0; at < size; at++)
        all_spread += llabs(size * groups.at[at] - total);
    double largest = 0;
    for (int64_t before = 1; before < size; before++) {
        int64_t level = size * groups.at[before - 1] - total;
        level_sum += size * level, spread_sum += size * llabs(level) - all_spread;
        double sum = (double)(llabs(level_sum) > llabs(spread_sum) ? level_sum : spread_sum);
        double statistic = sum * sum / (double)(before * (size - before));
        if (statistic > largest)
            largest = statistic, best = before;
    }
    return PyLong_FromLongLong(best);
}

/* Adds the distances between `count` pairs to the first sum, and those distances cut off at `near` to the second. */
WIDE static void add_distances(const uint8_t *first, const uint8_t *second, Py_ssize_t count, uint8_t near, int *sums)
{
    int whole = 0, cut = 0;
    for (Py_ssize_t at = 0; at < count; at++) {
        uint8_t distance = first[at] > second[at] ? first[at] - second[at] : second[at] - first[at];
        whole += distance, cut += distance < near ? distance : near;
    }
    sums[0] += whole, sums[1] += cut;
}

TWIN(distances_by_lag)
{
    Bytes groups = bytes(call);
    double given_lags = number(call), near = number(call);
    REQUIRE(groups.size <= LONGEST_TRACE && given_lags >= 1 && given_lags < groups.size && near >= 0 && near <= UINT8_MAX);
    Py_ssize_t lags = (Py_ssize_t)given_lags, size = groups.size;
    Floats distances = new_rows(call, 2, lags);
    REQUIRE(1);
    for (Py_ssize_t lag = 1; lag <= lags; lag++) {
        int sums[2] = {0, 0};
        add_distances(groups.at, groups.at + lag, size - lag, (uint8_t)near, sums);
        add_distances(groups.at + size - lag, groups.at, lag, (uint8_t)near, sums);
        distances.at[lag - 1] = sums[0], distances.at[lags + lag - 1] = sums[1];
    }
    return Py_NewRef(distances.object);
}

TWIN(distances_of_pairs)
{
    Bytes groups = bytes(call);
    double near = number(call);
    REQUIRE(groups.size <= LONGEST_TRACE && near >= 0 && near <= UINT8_MAX);
    double counts[UINT8_MAX + 1] = {0}, pairs[GROUPS] = {0}, whole = 0, cut = 0; /* whole numbers, so all is exact */
    int tally[UINT8_MAX + 1] = {0}, outside = 0;
    for (Py_ssize_t at = 0; at < groups.size; at++)
        tally[groups.at[at]]++, outside |= groups.at[at] >= GROUPS;
    REQUIRE(!outside);
    for (int group = 0; group < GROUPS; group++)
        counts[group] = tally[group];
    for (int group = 0; group < GROUPS; group++)
        for (int distance = 0; distance < GROUPS; distance++)
            pairs[distance] += counts[group] * counts[group + distance];
    for (int distance = 0; distance < GROUPS; distance++)
        whole += 2 * pairs[distance] * distance, cut += 2 * pairs[distance] * least(distance, (uint8_t)near);
    return Py_BuildValue("dd", whole, cut);
}
