/* Twins from estimate.py, snapshot.py and drift.py. */

#include "native.h"

/* What brings the area under a curve to `wanted`. */
static double scale_to(double wanted, const double *x, const double *y, Py_ssize_t size)
{
    double area = 0;
    for (Py_ssize_t i = 1; i < size; i++)
        area += (x[i] - x[i - 1]) * (y[i - 1] + y[i]) / 2;
    return ratio(wanted, area, 0);
}

TWIN(normalised)
{
    Floats all = floats(call), heights = floats(call);
    double share = number(call), plain_share = number(call);
    REQUIRE(all.size > 0 && heights.size == 3 * all.size);
    Py_ssize_t size = 1;
    for (Py_ssize_t i = 1; i < all.size; i++)
        size += all.at[i] > all.at[i - 1];
    Floats x = new_floats(call, size), scaled = new_rows(call, 3, size);
    REQUIRE(1);
    for (Py_ssize_t i = 0, kept = 0; i < all.size; i++)
        if (i == 0 || all.at[i] > all.at[i - 1]) {
            for (int row = 0; row < 3; row++)
                scaled.at[row * size + kept] = heights.at[row * all.size + i];
            x.at[kept++] = all.at[i];
        }
    double scales[] = {scale_to(share, x.at, scaled.at, size),
                       scale_to(plain_share, x.at, scaled.at + size, size), share};
    for (int row = 0; row < 3; row++)
        for (Py_ssize_t i = 0; i < size; i++)
            scaled.at[row * size + i] *= scales[row];
    return PyTuple_Pack(2, x.object, scaled.object);
}

TWIN(smooth_quantile)
{
    Floats masses = floats(call), knots = floats(call), density = floats(call), below = floats(call);
    Floats result = new_like(call, masses);
    REQUIRE(knots.size >= 2 && density.size == knots.size && below.size == knots.size);
    for (Py_ssize_t i = 0; i < masses.size; i++) {
        double mass = masses.at[i];
        Py_ssize_t left = search_sorted(below.at + 1, below.size - 2, mass, 0), right = left + 1;
        double held = below.at[right] - below.at[left], share = ratio(clamp(mass - below.at[left], 0, held), held, 1);
        double start = ratio(density.at[left], density.at[left] + density.at[right], 0.5);
        double along = ratio(share, start + sqrt(most(start * start + (1 - 2 * start) * share, 0)), 0);
        double x = least(knots.at[left] + along * (knots.at[right] - knots.at[left]), knots.at[right]);
        result.at[i] = mass <= 0 ? -INFINITY : mass > below.at[below.size - 1] ? INFINITY : x;
    }
    return Py_NewRef(result.object);
}

TWIN(by_worth)
{
    Floats xs = floats(call), ys = floats(call), worths = new_floats(call, xs.size);
    double points = number(call), bends = 0, lives = 0, total = 0, running = 0, *worth = worths.at;
    Ints chosen = new_ints(call, xs.size);
    REQUIRE(xs.size >= 2 && ys.size == xs.size);
    const double *x = xs.at, *y = ys.at;
    Py_ssize_t last = xs.size - 1, kept = 0;
    for (Py_ssize_t i = 1; i < last; i++) {
        bends += worth[i] = cbrt(fabs((y[i] - y[i - 1]) * (x[i + 1] - x[i]) - (y[i + 1] - y[i]) * (x[i] - x[i - 1])));
        lives += y[i - 1] + y[i + 1] > 0;
    }
    for (Py_ssize_t i = 1; i < last; i++) {
        double share = ratio(0.7 * worth[i], bends, 0) + (y[i - 1] + y[i + 1] > 0 ? 0.3 / lives : 0);
        total += worth[i] = least(share * points, 1);
    }
    chosen.at[kept++] = 0;
    for (Py_ssize_t i = 1; i < last; i++) {
        double before = running;
        running += least(worth[i] * ratio(points, total, 0), 1);
        if (floor(running) > floor(before))
            chosen.at[kept++] = i;
    }
    chosen.at[kept++] = last;
    return PySequence_GetSlice(chosen.object, 0, kept);
}

TWIN(with_band)
{
    Floats x = floats(call), heights = floats(call), curves = new_rows(call, 4, x.size);
    double reach = number(call);
    Py_ssize_t size = x.size;
    REQUIRE(size > 0 && heights.size == 3 * size);
    double scale = scale_to(1, x.at, heights.at, size), plain_scale = scale_to(1, x.at, heights.at + size, size);
    for (Py_ssize_t i = 0; i < size; i++) {
        double density = heights.at[i], noise = density > 0 ? heights.at[2 * size + i] * (reach * reach) : 0;
        double middle = density + noise / 2, half = sqrt(noise) * sqrt(density + noise / 4);
        curves.at[i] = density * scale;
        curves.at[size + i] = clamp(middle - half, 0, density) * scale;
        curves.at[2 * size + i] = (middle + half) * scale;
        curves.at[3 * size + i] = heights.at[size + i] * plain_scale;
    }
    return Py_NewRef(curves.object);
}

TWIN(rounded)
{
    Floats values = floats(call), scales = floats(call), rounded = new_like(call, values);
    REQUIRE(scales.size > 0);
    Py_ssize_t at = scales.size / 2; /* neighbouring values mostly share their scale */
    for (Py_ssize_t i = 0; i < values.size; i++) {
        double value = values.at[i];
        while (value > 0 && at > 0 && value * scales.at[at] < 1e6)
            at--;
        while (at + 1 < scales.size && value * scales.at[at] >= 1e7)
            at++;
        rounded.at[i] = rint(value * scales.at[at]) / scales.at[at];
    }
    return Py_NewRef(rounded.object);
}

TWIN(summary)
{
    Floats values = floats(call), below = floats(call), levels = floats(call);
    Floats x = new_floats(call, levels.size), mass = new_floats(call, levels.size);
    REQUIRE(values.size > 0 && below.size == values.size + 1);
    Py_ssize_t kept = 0, at = 0, past = 0;
    for (Py_ssize_t i = 0; i < levels.size; i++) {
        while (at + 1 < values.size && below.at[at + 1] < below.at[values.size] * levels.at[i])
            at++;
        if (at < past)
            continue;
        double before = below.at[past];
        for (past = at + 1; past < values.size && values.at[past] == values.at[at];)
            past++;
        x.at[kept] = values.at[at] + 0.0;
        mass.at[kept++] = below.at[past] - before;
    }
    return Py_BuildValue("NN", PySequence_GetSlice(x.object, 0, kept), PySequence_GetSlice(mass.object, 0, kept));
}

TWIN(largest_gap)
{
    Floats x = floats(call), mass = floats(call), long_x = floats(call), long_below = floats(call);
    double step = number(call), total = 0, below = 0, gap = 0;
    REQUIRE(mass.size == x.size && long_x.size >= 2 && long_below.size == long_x.size);
    for (Py_ssize_t i = 0; i < x.size; i++)
        total += mass.at[i];
    for (Py_ssize_t i = 0; i < x.size; i++) {
        double before = interpolate(nextafter(x.at[i], -INFINITY), long_x.at, long_below.at, long_x.size);
        double at = interpolate(x.at[i], long_x.at, long_below.at, long_x.size), whole = long_below.at[long_x.size - 1];
        gap = most(gap, before / whole - below / total - step);
        below += mass.at[i];
        gap = most(gap, fabs(below / total - at / whole));
    }
    return PyFloat_FromDouble(gap);
}
