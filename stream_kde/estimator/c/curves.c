/* Twins from auto.py, estimate.py and drift.py. */

#include "native.h"

TWIN(risks)
{
    Floats fits = floats(call), mass = floats(call), square = floats(call), own = floats(call);
    Ints finest = ints(call);
    double charge = number(call);
    Py_ssize_t size = mass.size;
    REQUIRE(size > 0 && fits.width == size && square.size == size && finest.size == size);
    Py_ssize_t rungs = fits.size / size, along = own.width == size;
    Floats risks = new_rows(call, rungs + 1, size);
    REQUIRE(own.size == (along ? fits.size : rungs));
    for (Py_ssize_t rung = 0; rung < rungs; rung++) {
        const double *fit = fits.at + rung * size, *share = own.at + rung * own.width;
        double *restrict risk = risks.at + rung * size;
        for (Py_ssize_t i = 0; i < size; i++)
            risk[i] = fit[i] * (fit[i] - 2 * mass.at[i]) + (along ? share[i] : share[0]) * (2 * charge * square.at[i]);
    }
    for (Py_ssize_t i = 0; i < size; i++)
        for (Py_ssize_t rung = 0; rung < finest.at[i] && finest.at[i] < rungs; rung++)
            risks.at[rung * size + i] = risks.at[finest.at[i] * size + i];
    memcpy(risks.at + rungs * size, square.at, (size_t)size * sizeof(double));
    return Py_NewRef(risks.object);
}

TWIN(scores)
{
    Floats risks = floats_to_change(call), sharpness = floats(call);
    Ints finest = ints(call);
    double floor = number(call);
    Py_ssize_t size = sharpness.size;
    Floats lowest = new_floats(call, size);
    REQUIRE(size > 0 && risks.width == size && finest.size == size);
    Py_ssize_t rungs = risks.size / size;
    for (Py_ssize_t i = 0; i < size; i++) {
        lowest.at[i] = INFINITY;
        for (Py_ssize_t rung = 0; rung < finest.at[i] && rung < rungs; rung++)
            risks.at[rung * size + i] = INFINITY;
    }
    for (double *risk = risks.at; risk < risks.at + risks.size; risk += size)
        for (Py_ssize_t i = 0; i < size; i++)
            lowest.at[i] = least(lowest.at[i], risk[i]);
    for (double *risk = risks.at; risk < risks.at + risks.size; risk += size)
        for (Py_ssize_t i = 0; i < size; i++)
            risk[i] = most((lowest.at[i] - risk[i]) * sharpness.at[i], floor);
    return Py_NewRef(risks.object);
}

TWIN(without_ripples)
{
    Floats curve = floats(call), mass = floats(call), kept = new_floats(call, curve.size);
    REQUIRE(mass.size == curve.size);
    for (Py_ssize_t start = 0, end; start < curve.size; start = end + 1) {
        int held = 0;
        for (end = start; end < curve.size && curve.at[end] > 0; end++)
            held |= mass.at[end] > 0;
        for (Py_ssize_t i = start; i <= end && i < curve.size; i++)
            kept.at[i] = held && i < end ? curve.at[i] : 0;
    }
    return Py_NewRef(kept.object);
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
