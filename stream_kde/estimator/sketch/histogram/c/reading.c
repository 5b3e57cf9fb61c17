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

/* arrays.py */
TWIN(running_sum)
{
    Floats values = floats(call), sums = new_floats(call, values.size + 1);
    REQUIRE(values.dimensions == 1);
    double sum = -0.0; /* which leaves any first value as it is */
    sums.at[0] = 0;
    for (Py_ssize_t i = 0; i < values.size; i++)
        sums.at[i + 1] = sum += values.at[i];
    return Py_NewRef(sums.object);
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

/* cells.py */
WIDE TWIN(are_points)
{
    Floats edges = floats(call);
    Flags points = new_flags(call, edges.size - 1);
    REQUIRE(1);
    for (Py_ssize_t cell = 0; cell < points.size; cell++)
        points.at[cell] = (char)is_point(edges.at + cell);
    return Py_NewRef(points.object);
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
