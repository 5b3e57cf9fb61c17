/* Twins from warp.py and grid.py. */

#include "native.h"

#define REACHES 4

TWIN(narrow_peak)
{
    Floats u = floats(call), below = floats(call), slope = floats(call);
    Floats reaches = floats(call), smallest = floats(call);
    double stride = number(call), contrast = number(call), ample = number(call), noise = number(call);
    double grain = number(call);
    REQUIRE(below.size == u.size && (!slope.at || slope.size == u.size));
    REQUIRE(u.size > 0 && reaches.size == REACHES && smallest.size == REACHES - 1);
    Py_ssize_t next[REACHES][2] = {{0}};
    double tallest = 0, first = 0, last = 0, before = 0;
    int finest = REACHES; /* of equally tall peaks, the one at the shortest reach wins */
    for (Py_ssize_t i = 0; i < u.size; i++) {
        double place = whole(below.at[i] / stride) + whole(u.at[i] * 50), around = INFINITY;
        int moved = i > 0 && place > before;
        before = place;
        for (int reach = REACHES - 1; moved && reach >= 0; reach--) {
            double start = follow(u.at[i] - reaches.at[reach], u.at, below.at, u.size, &next[reach][0]);
            double end = follow(u.at[i] + reaches.at[reach], u.at, below.at, u.size, &next[reach][1]);
            double peak = end - start;
            if (reach < REACHES - 1 && peak > most(least(contrast * around, ample) + noise, smallest.at[reach]) &&
                (!slope.at || slope.at[i] < reaches.at[reach] / (4 * grain)) &&
                (peak > tallest || (peak == tallest && reach < finest)))
                tallest = peak, first = start, last = end, finest = reach;
            around = peak;
            if (reach == 1 && peak < 0.99 * smallest.at[0])
                break; /* a shorter reach holds no more */
        }
    }
    return tallest > 0 ? Py_BuildValue("dd", first, last) : Py_NewRef(Py_None);
}

static inline int is_cut(Floats u, Floats below, Py_ssize_t i, double margin)
{
    return u.at[i] - u.at[i - 1] > 2 * margin && below.at[i] == below.at[i - 1];
}

TWIN(stretches)
{
    Floats u = floats(call), below = floats(call);
    double margin = number(call);
    REQUIRE(u.size > 0 && below.size == u.size);
    Py_ssize_t count = 1, stretch = 0;
    for (Py_ssize_t i = 1; i < u.size; i++)
        count += is_cut(u, below, i, margin);
    Floats stretches = new_rows(call, 2, count);
    REQUIRE(1);
    double *starts = stretches.at, *ends = starts + count;
    starts[0] = u.at[0] - margin, ends[count - 1] = u.at[u.size - 1] + margin;
    for (Py_ssize_t i = 1; stretch + 1 < count; i++)
        if (is_cut(u, below, i, margin))
            ends[stretch] = u.at[i - 1] + margin, starts[++stretch] = u.at[i] - margin;
    return Py_NewRef(stretches.object);
}

TWIN(binned)
{
    Floats starts = floats(call), offsets = floats(call), bins = new_floats(call, (Py_ssize_t)number(call));
    Floats u = floats(call), below = floats(call);
    double scale = number(call);
    REQUIRE(starts.size > 0 && offsets.size == starts.size + 1 && u.size > 0 && below.size == u.size);
    double step = offsets.at[starts.size] / (double)bins.size, before = below.at[0];
    for (Py_ssize_t i = 0, next = 0, stretch = 0; i < bins.size; i++) {
        double position = (double)(i + 1) * step;
        while (stretch + 1 < starts.size && offsets.at[stretch + 1] < position)
            stretch++;
        double edge = i + 1 < bins.size ? position + (starts.at[stretch] - offsets.at[stretch]) : INFINITY;
        double upto = follow(edge, u.at, below.at, u.size, &next);
        bins.at[i] = most(upto - before, 0) * scale;
        before = upto;
    }
    return Py_NewRef(bins.object);
}

TWIN(width_around)
{
    Floats at = floats(call), middle = floats(call), width = floats(call), result = new_floats(call, at.size);
    REQUIRE(middle.size > 0 && width.size == middle.size);
    Py_ssize_t next = 0, nearest = 0;
    for (Py_ssize_t i = 0; i < at.size; i++) {
        while (nearest + 1 < middle.size && middle.at[nearest + 1] + middle.at[nearest] < 2 * at.at[i])
            nearest++;
        int near = fabs(at.at[i] - middle.at[nearest]) < 2 * width.at[nearest];
        result.at[i] = near ? follow(at.at[i], middle.at, width.at, middle.size, &next) : 0;
    }
    return Py_NewRef(result.object);
}
