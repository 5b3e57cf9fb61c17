/* Searching among increasing points, and the straight lines between them. */

#include "module.h"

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

/* `np.interp` at a point, with `right` of the `x` at or below it. */
static inline double between(const double *x, const double *y, Py_ssize_t size, Py_ssize_t right, double point)
{
    if (right == 0 || right == size)
        return y[right ? right - 1 : 0];
    double line = (y[right] - y[right - 1]) / (x[right] - x[right - 1]) * (point - x[right - 1]) + y[right - 1];
    return x[right - 1] == point ? y[right - 1] : line;
}

/* The second result of `knots_of_spans`. */
static inline void put_mass_at_knots(Floats lows, Floats centres, Floats highs, const double *mass, double *below)
{
    double before = 0;
    for (Py_ssize_t span = 0; span < lows.size; span++, below += 3) {
        double after = before + mass[span], left = left_share(lows.at[span], centres.at[span], highs.at[span]);
        below[0] = before, below[1] = least(before + mass[span] * left, after), below[2] = after;
        before = after;
    }
}
