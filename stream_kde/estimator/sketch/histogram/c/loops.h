/* What loops.c lends to binning.c and rebinning.c. */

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

/* Of runs that cover so many entries. */
static inline int are_starts(Ints starts, Py_ssize_t size)
{
    int valid = starts.size > 0 && starts.at[0] == 0 && starts.at[starts.size - 1] < size;
    for (Py_ssize_t run = 1; run < starts.size; run++)
        valid &= starts.at[run] > starts.at[run - 1];
    return valid;
}

static inline double sum_between(const double *terms, Py_ssize_t start, Py_ssize_t stop)
{
    double sum = 0;
    for (Py_ssize_t i = start; i < stop; i++)
        sum += terms[i];
    return sum;
}

typedef struct {
    Py_ssize_t passed, observed;
    double low, high;
} Tally;

/* As `accumulate`. It fills in the `hits` of each cell, and the positions of the values that it has passed over. */
Tally add_events(Floats edges, Floats sums, const char *closed, Events events, Ints hits, Ints passed_over);

/* As `merge_edges`. Returns how many there are. */
Py_ssize_t merge_points(Floats edges, const double *points, Py_ssize_t count, double *merged);
