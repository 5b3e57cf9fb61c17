/* The twins of functions in estimator/report/, which say what each does. */

#include "lines.h"

/* drift.py */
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
        at.at[2 * i] = -next_up(-values.at[i]), at.at[2 * i + 1] = values.at[i];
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
        largest = most(largest, apart);
        chi_squared = most(chi_squared, apart * apart / variance * (apart > least_distance));
    }
    return Py_BuildValue("OOOOdd", at.object, recent.object, long_run.object, distance.object, largest, chi_squared);
}

/* thinning.py */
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
        double cross = (y[i + 1] - y[i]) * (x[i + 2] - x[i + 1]) - (y[i + 2] - y[i + 1]) * (x[i + 1] - x[i]);
        double lost = sqrt(sqrt(fabs(cross)));
        worth.at[i] = lost * sqrt(lost);
    }
    for (Py_ssize_t i = 0; i < inner; i++)
        all_bends += worth.at[i], lives += y[i] + y[i + 2] > 0;
    double per_bend = points * bend_share / (all_bends ? all_bends : 1);
    double per_live = points * (1 - bend_share) / most(lives, 1);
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

/* thinning.py */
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
