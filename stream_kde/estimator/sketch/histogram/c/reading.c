/* The twins that a read spends its time in. Each is defined by the Python function of the same name. */

#include "module.h"

enum { MASS, MOMENT, SQUARE }; /* rows of a histogram's sums */

/* How many of the increasing `x` are at or below the point. NaN is past them all, as in NumPy. */
static inline Py_ssize_t count_up_to(const double *x, Py_ssize_t size, double point)
{
    Py_ssize_t found = 0;
    for (Py_ssize_t left = size; left > 1; left -= left / 2)
        found += point < x[found + left / 2] ? 0 : left / 2;
    return found + (size && !(point < x[found]));
}

#define STRIDE 8

/* As `count_up_to`, where it is known to be `found` or a few more. It has no branch that is hard to predict. */
static inline Py_ssize_t count_on(const double *x, Py_ssize_t size, Py_ssize_t found, double point)
{
    while (found + 2 * STRIDE <= size && x[found + 2 * STRIDE - 1] <= point)
        found += 2 * STRIDE;
    if (found + 2 * STRIDE > size)
        return found + count_up_to(x + found, size - found, point);
    for (int step = STRIDE; step; step /= 2)
        found += (x[found + step - 1] <= point) * step;
    return found;
}

/* As `arrays.interpolate`, for a point that `x[left]` is the start for. */
static inline double interpolated(Floats x, Floats y, Py_ssize_t left, double point)
{
    double start = x.at[left], end = x.at[left + 1];
    double fraction = end > start ? (least(most(point, start), end) - start) / (end - start) : point >= end;
    return y.at[left] + fraction * (y.at[left + 1] - y.at[left]);
}

/* arrays.py */
TWIN(interpolate)
{
    Floats at = floats(call), x = floats(call), y = floats(call), result = new_floats_like(call, at);
    REQUIRE(x.size > 1 && y.size == x.size);
    for (Py_ssize_t i = 0; i < at.size; i++)
        result.at[i] = interpolated(x, y, count_up_to(x.at + 1, x.size - 2, at.at[i]), at.at[i]);
    return Py_NewRef(result.object);
}

/* report/drift.py */
TWIN(shares_at)
{
    Floats values = floats(call), mass = floats(call);
    double step = number(call), total = 0, sum = 0;
    Floats x = floats(call), below = floats(call);
    double least_distance = number(call), least_variance = number(call), largest = 0, chi_squared = 0;
    Floats at = new_floats(call, 2 * values.size), recent = new_floats(call, at.size);
    Floats long_run = new_floats(call, at.size), distance = new_floats(call, at.size);
    REQUIRE(mass.size == values.size && x.size > 1 && below.size == x.size);
    for (Py_ssize_t i = 0; i < values.size; i++) {
        at.at[2 * i] = nextafter(values.at[i], -INFINITY), at.at[2 * i + 1] = values.at[i];
        total += mass.at[i];
    }
    for (Py_ssize_t i = 0, left = 0; i < at.size; i++) {
        left = count_on(x.at + 1, x.size - 2, left, at.at[i]);
        long_run.at[i] = interpolated(x, below, left, at.at[i]) / below.at[below.size - 1];
    }
    for (Py_ssize_t i = 0; i < values.size; i++) {
        double before = sum / total, after = (sum += mass.at[i]) / total;
        recent.at[2 * i] = least(most(long_run.at[2 * i], before), least(before + step, after));
        recent.at[2 * i + 1] = after;
    }
    for (Py_ssize_t i = 0; i < at.size; i++) {
        double apart = distance.at[i] = fabs(recent.at[i] - long_run.at[i]);
        double variance = most(long_run.at[i] * (1 - long_run.at[i]), least_variance);
        largest = most(largest, apart), chi_squared = most(chi_squared, apart * apart / variance * (apart > least_distance));
    }
    return Py_BuildValue("OOOOdd", at.object, recent.object, long_run.object, distance.object, largest, chi_squared);
}

/* report/thinning.py */
WIDE TWIN(points_by_worth)
{
    Floats xs = floats(call), ys = floats(call);
    double points = number(call), bend_share = number(call), all_bends = 0, lives = 0, all_worth = 0, sum = 0;
    REQUIRE(xs.size > 2 && ys.size == xs.size);
    Py_ssize_t inner = xs.size - 2, kept = 1;
    Floats worth = new_floats(call, inner);
    Ints chosen = new_ints(call, xs.size);
    REQUIRE(1);
    const double *x = xs.at, *y = ys.at;
    for (Py_ssize_t i = 0; i < inner; i++) {
        double lost = sqrt(sqrt(fabs((y[i + 1] - y[i]) * (x[i + 2] - x[i + 1]) - (y[i + 2] - y[i + 1]) * (x[i + 1] - x[i]))));
        worth.at[i] = lost * sqrt(lost);
    }
    for (Py_ssize_t i = 0; i < inner; i++)
        all_bends += worth.at[i], lives += y[i] + y[i + 2] > 0;
    double per_bend = points * bend_share / (all_bends ? all_bends : 1), per_live = points * (1 - bend_share) / most(lives, 1);
    for (Py_ssize_t i = 0; i < inner; i++)
        all_worth += worth.at[i] = least(worth.at[i] * per_bend + (y[i] + y[i + 2] > 0) * per_live, 1);
    double per_worth = points / (all_worth ? all_worth : 1);
    chosen.at[0] = 0;
    for (Py_ssize_t i = 0; i < inner; i++) {
        double before = floor(sum);
        chosen.at[kept] = i + 1, kept += floor(sum += least(worth.at[i] * per_worth, 1)) > before;
    }
    chosen.at[kept++] = xs.size - 1;
    return PySequence_GetSlice(chosen.object, 0, kept);
}

/* report/thinning.py */
WIDE TWIN(rounded_by_decade)
{
    Floats values = floats(call), decades = floats(call), scales = floats(call), result = new_floats_like(call, values);
    REQUIRE(decades.size > 1 && scales.size == decades.size + 1);
    for (Py_ssize_t i = 0, decade = 1; i < values.size; i++) {
        double value = values.at[i];
        if (decade == 0 || decade == decades.size || !(decades.at[decade - 1] <= value && value < decades.at[decade]))
            decade = count_up_to(decades.at, decades.size, value);
        result.at[i] = rint(value * scales.at[decade]) / scales.at[decade];
    }
    return Py_NewRef(result.object);
}

/* cumulative.py */
TWIN(knots_of_spans)
{
    Floats lows = floats(call), centres = floats(call), highs = floats(call), mass = floats(call);
    Floats x = new_floats(call, 3 * mass.size), below = new_floats(call, 3 * mass.size);
    REQUIRE(lows.size == mass.size && centres.size == mass.size && highs.size == mass.size);
    double before = 0;
    for (Py_ssize_t span = 0; span < mass.size; span++) {
        double low = lows.at[span], centre = centres.at[span], high = highs.at[span], after = before + mass.at[span];
        double *knots = x.at + 3 * span, *sums = below.at + 3 * span;
        knots[0] = low, knots[1] = centre, knots[2] = high;
        sums[0] = before, sums[1] = least(before + mass.at[span] * left_share(low, centre, high), after), sums[2] = after;
        before = after;
    }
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

/* `np.interp` at a point, with `right` of the `x` at or below it. */
static inline double between(const double *x, const double *y, Py_ssize_t size, Py_ssize_t right, double point)
{
    if (right == 0 || right == size)
        return y[right ? right - 1 : 0];
    double line = (y[right] - y[right - 1]) / (x[right] - x[right - 1]) * (point - x[right - 1]) + y[right - 1];
    return x[right - 1] == point ? y[right - 1] : line;
}

#define MOST_REACHES 4

/* warp.py */
TWIN(mass_within)
{
    Floats at = floats(call), reaches = floats(call), x = floats(call), below = floats(call);
    REQUIRE(reaches.size <= MOST_REACHES && x.size > 0 && below.size == x.size);
    Floats within = new_rows(call, reaches.size, at.size);
    REQUIRE(1);
    Py_ssize_t starts[MOST_REACHES] = {0}, ends[MOST_REACHES] = {0};
    for (Py_ssize_t i = 0; i < at.size; i++)
        for (Py_ssize_t reach = 0; reach < reaches.size; reach++) {
            double start = at.at[i] - reaches.at[reach], end = at.at[i] + reaches.at[reach];
            starts[reach] = count_on(x.at, x.size, starts[reach], start);
            ends[reach] = count_on(x.at, x.size, ends[reach], end);
            within.at[reach * at.size + i] =
                between(x.at, below.at, x.size, ends[reach], end) - between(x.at, below.at, x.size, starts[reach], start);
        }
    return Py_NewRef(within.object);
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

/* smoothing/curve.py */
TWIN(area_up_to)
{
    Floats x = floats(call), heights = floats(call), below = new_floats(call, x.size);
    REQUIRE(x.size > 0 && heights.size == x.size);
    double area = below.at[0] = 0;
    for (Py_ssize_t i = 1; i < x.size; i++)
        below.at[i] = area += (x.at[i] - x.at[i - 1]) * (heights.at[i - 1] + heights.at[i]) / 2;
    return Py_NewRef(below.object);
}

/* smoothing/curve.py */
WIDE TWIN(wilson_interval)
{
    Floats density = floats(call), variance_ratio = floats(call);
    double z = number(call);
    Floats lower = new_floats_like(call, density), upper = new_floats_like(call, density);
    REQUIRE(variance_ratio.size == density.size);
    for (Py_ssize_t i = 0; i < density.size; i++) {
        double height = density.at[i], spread = variance_ratio.at[i] * (z * z);
        double middle = height + spread / 2, half = sqrt(spread) * sqrt(height + spread / 4);
        lower.at[i] = least(most(middle - half, 0), height), upper.at[i] = middle + half;
    }
    return PyTuple_Pack(2, lower.object, upper.object);
}

/* smoothing/auto/axis.py */
TWIN(mass_between)
{
    Floats edges = floats(call), x = floats(call), below = floats(call);
    REQUIRE(edges.size > 0 && x.size > 0 && below.size == x.size);
    Floats mass = new_floats(call, edges.size - 1);
    REQUIRE(1);
    double before = 0;
    for (Py_ssize_t i = 0, right = 0; i < edges.size; i++) {
        while (right < x.size && x.at[right] <= edges.at[i])
            right++;
        double after = between(x.at, below.at, x.size, right, edges.at[i]);
        if (i)
            mass.at[i - 1] = most(after - before, 0);
        before = after;
    }
    return Py_NewRef(mass.object);
}

/* smoothing/auto/axis.py */
TWIN(width_around)
{
    Floats at = floats(call), middles = floats(call), widths = floats(call), result = new_floats(call, at.size);
    REQUIRE(middles.size > 0 && widths.size == middles.size);
    for (Py_ssize_t i = 0, right = 0, nearest = 0; i < at.size; i++) {
        double point = at.at[i];
        while (right < middles.size && middles.at[right] <= point)
            right++;
        while (nearest + 1 < middles.size && middles.at[nearest + 1] + middles.at[nearest] < 2 * point)
            nearest++;
        int is_near = fabs(point - middles.at[nearest]) < 2 * widths.at[nearest];
        result.at[i] = between(middles.at, widths.at, middles.size, right, point) * is_near;
    }
    return Py_NewRef(result.object);
}

static int are_all_below(Ints numbers, Py_ssize_t limit)
{
    int valid = 1;
    for (Py_ssize_t i = 0; i < numbers.size; i++)
        valid &= (size_t)numbers.at[i] < (size_t)limit;
    return valid;
}

/* smoothing/auto/local_cv.py */
WIDE TWIN(cross_validation)
{
    Floats fits = floats(call), mass = floats(call), own = floats(call), penalty = floats(call);
    Ints finest = ints(call);
    Py_ssize_t size = fits.width;
    REQUIRE(size > 0 && mass.size == size && penalty.size == size && finest.size == size && own.size == fits.size);
    Floats scores = new_rows(call, fits.size / size, size);
    REQUIRE(are_all_below(finest, fits.size / size));
    for (Py_ssize_t row = 0; row < fits.size; row += size)
        for (Py_ssize_t bin = 0, i = row; bin < size; bin++, i++)
            scores.at[i] = fits.at[i] * (fits.at[i] - 2 * mass.at[bin]) + own.at[i] * penalty.at[bin];
    for (Py_ssize_t bin = 0; bin < size; bin++)
        for (Py_ssize_t row = 0; row < finest.at[bin]; row++)
            scores.at[row * size + bin] = scores.at[finest.at[bin] * size + bin];
    return Py_NewRef(scores.object);
}

/* smoothing/auto/local_cv.py */
WIDE TWIN(shortfalls)
{
    Floats pooled = floats(call), unit = floats(call);
    Ints finest = ints(call);
    double lowest = number(call);
    Py_ssize_t size = unit.size, pools = pooled.width;
    REQUIRE(size > 0 && pools > 1 && finest.size == size);
    Py_ssize_t rows = pooled.size / pools;
    Floats result = new_rows(call, rows, size), best = new_floats(call, size), per_unit = new_floats(call, size);
    Floats part = new_floats(call, size);
    Ints left = new_ints(call, size);
    REQUIRE(are_all_below(finest, rows));
    for (Py_ssize_t bin = 0; bin < size; bin++)
        best.at[bin] = INFINITY, per_unit.at[bin] = 1 / unit.at[bin];
    for (Py_ssize_t bin = 0; bin < size; bin++) {
        double place = least(most((bin + 0.5) * ((double)pools / size) - 0.5, 0), pools - 1);
        left.at[bin] = place < pools - 2 ? (Py_ssize_t)place : pools - 2, part.at[bin] = place - left.at[bin];
    }
    for (Py_ssize_t row = 0; row < rows; row++) {
        const double *from = pooled.at + row * pools;
        double *scores = result.at + row * size;
        for (Py_ssize_t bin = 0; bin < size; bin++)
            scores[bin] = from[left.at[bin]] + part.at[bin] * (from[left.at[bin] + 1] - from[left.at[bin]]);
        for (Py_ssize_t bin = 0; bin < size; bin++) {
            scores[bin] = row < finest.at[bin] ? INFINITY : scores[bin];
            best.at[bin] = least(best.at[bin], scores[bin]);
        }
    }
    for (double *row = result.at; row < result.at + result.size; row += size)
        for (Py_ssize_t bin = 0; bin < size; bin++)
            row[bin] = most((best.at[bin] - row[bin]) * per_unit.at[bin], lowest);
    return Py_NewRef(result.object);
}

/* smoothing/auto/local_cv.py */
WIDE TWIN(blended)
{
    Floats blend = floats(call), terms = floats(call);
    Py_ssize_t size = blend.width;
    Floats mean = new_floats(call, size), total = new_floats(call, size);
    REQUIRE(blend.size > 0 && terms.size == blend.size && terms.width == size);
    for (Py_ssize_t bin = 0; bin < size; bin++)
        mean.at[bin] = blend.at[bin] * terms.at[bin], total.at[bin] = blend.at[bin];
    for (Py_ssize_t row = size; row < blend.size; row += size)
        for (Py_ssize_t bin = 0; bin < size; bin++)
            mean.at[bin] += blend.at[row + bin] * terms.at[row + bin], total.at[bin] += blend.at[row + bin];
    for (Py_ssize_t bin = 0; bin < size; bin++)
        mean.at[bin] /= total.at[bin];
    return Py_NewRef(mean.object);
}

/* smoothing/auto/local_cv.py */
TWIN(made_positive)
{
    Floats fit = floats(call), mass = floats(call), lowest = floats(call), result = new_floats(call, fit.size);
    REQUIRE(mass.size == fit.size && lowest.size == fit.size);
    for (Py_ssize_t start = 0, end = 0; start < fit.size; start = end) {
        double held = 0;
        while (end < fit.size && (fit.at[end] > 0) == (fit.at[start] > 0))
            held += mass.at[end++];
        for (Py_ssize_t bin = start; bin < end; bin++)
            result.at[bin] = most(most(fit.at[bin], 0) * (held > 0), lowest.at[bin]);
    }
    return Py_NewRef(result.object);
}

/* smoothing/auto/local_cv.py */
WIDE TWIN(usual_weight)
{
    Floats mass = floats(call), square = floats(call);
    double prior = number(call), count = number(call);
    Floats weight = new_floats(call, mass.size);
    REQUIRE(square.size == mass.size);
    for (Py_ssize_t bin = 0; bin < mass.size; bin++)
        weight.at[bin] = (fabs(square.at[bin]) + prior / count) / (fabs(mass.at[bin]) + prior);
    return Py_NewRef(weight.object);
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
