/* The twins of functions in estimator/smoothing/, which say what each does. */

#include "lines.h"

/* curve.py */
TWIN(area_up_to)
{
    Floats x = floats(call), heights = floats(call), below = new_floats(call, x.size);
    REQUIRE(x.size > 0 && heights.size == x.size);
    double area = below.at[0] = 0;
    for (Py_ssize_t i = 1; i < x.size; i++)
        below.at[i] = area += (x.at[i] - x.at[i - 1]) * (heights.at[i - 1] + heights.at[i]) / 2;
    return Py_NewRef(below.object);
}

/* curve.py */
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

/* auto/axis.py */
TWIN(heights_in_bins)
{
    Floats starts = floats(call), offsets = floats(call);
    double bins = number(call);
    Floats u = floats(call), lows = floats(call), centres = floats(call), highs = floats(call), sums = floats(call);
    Ints rows = ints(call);
    Floats totals = floats(call);
    Py_ssize_t spans = sums.width;
    REQUIRE(starts.size > 0 && offsets.size == starts.size + 1 && bins >= 1 && bins <= 0x1p20);
    REQUIRE(spans > 0 && u.size == 3 * spans && lows.size == spans && centres.size == spans && highs.size == spans);
    REQUIRE(totals.size <= rows.size);
    rows.size = totals.size;
    REQUIRE(are_all_below(rows, sums.size / spans));
    Py_ssize_t size = (Py_ssize_t)bins;
    Floats heights = new_rows(call, rows.size, size), below = new_floats(call, rows.size * u.size);
    REQUIRE(1);
    for (Py_ssize_t row = 0; row < rows.size; row++)
        put_mass_at_knots(lows, centres, highs, sums.at + rows.at[row] * spans, below.at + row * u.size);
    double step = offsets.at[starts.size] / bins;
    for (Py_ssize_t bin = 0, stretch = 0, right = 0; bin < size; bin++) {
        double position = (double)(bin + 1) * step;
        while (stretch + 1 < starts.size && offsets.at[stretch + 1] < position)
            stretch++;
        double end = bin + 1 < size ? position + (starts.at[stretch] - offsets.at[stretch]) : INFINITY;
        right = count_on(u.at, u.size, right, end);
        for (Py_ssize_t row = 0; row < rows.size; row++)
            heights.at[row * size + bin] = between(u.at, below.at + row * u.size, u.size, right, end);
    }
    for (Py_ssize_t row = 0; row < rows.size; row++) {
        double *height = heights.at + row * size, scale = 1 / (step * totals.at[row]);
        for (Py_ssize_t bin = size - 1; bin >= 0; bin--)
            height[bin] = most(height[bin] - (bin ? height[bin - 1] : 0), 0) * scale;
    }
    return Py_NewRef(heights.object);
}

/* auto/global_cv.py */
TWIN(pooled_scores)
{
    Floats transformed = floats(call);
    Ints starts = ints(call);
    Floats gains = floats(call), bandwidths = floats(call);
    double own = number(call);
    Floats scores = new_floats(call, bandwidths.size);
    REQUIRE(are_all_below(starts, transformed.size) && gains.size == starts.size * gains.width);
    REQUIRE(bandwidths.size <= gains.width);
    for (Py_ssize_t at = 0; at < scores.size; at++)
        scores.at[at] = own / bandwidths.at[at];
    for (Py_ssize_t pool = 0; pool < starts.size; pool++) {
        double power = 0;
        for (Py_ssize_t k = starts.at[pool]; k < (pool + 1 < starts.size ? starts.at[pool + 1] : transformed.size); k++)
            power += transformed.at[k] * transformed.at[k];
        for (Py_ssize_t at = 0; at < scores.size; at++)
            scores.at[at] += power * gains.at[pool * gains.width + at];
    }
    return Py_NewRef(scores.object);
}

/* auto/axis.py */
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

/* auto/local_cv.py */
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

/* auto/local_cv.py */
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

/* auto/local_cv.py */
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

/* auto/local_cv.py */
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

/* auto/local_cv.py */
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
