/* What loops.c lends to binning.c. */

#include "module.h"

#define MOST_CELLS UINT16_MAX

enum { MASS, MOMENT, SQUARE, STEP, ROWS }; /* of a histogram's sums */

typedef struct {
    Floats values, weights, steps;
} Events;

static inline int are_alike(Events events)
{
    return (!events.weights.at || events.weights.size == events.values.size) &&
           (!events.steps.at || events.steps.size == events.values.size);
}

typedef struct {
    Py_ssize_t passed, observed;
    double low, high;
} Tally;

/* As `accumulate`. It fills in the `hits` of each cell, and the positions of the values that it has passed over. */
Tally add_events(Floats edges, Floats sums, const char *closed, Events events, Ints hits, Ints passed_over);

/* As `merge_edges`. Returns how many there are. */
Py_ssize_t merge_points(Floats edges, const double *points, Py_ssize_t count, double *merged);
