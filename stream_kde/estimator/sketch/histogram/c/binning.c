/* The twin of `add_if_room` in binning.py. */

#include "loops.h"

#define UNLIMITED INT32_MAX
#define MOST_SPARE 1024

/* The distinct values at these positions, in order. Returns how many, but gives up once that is over `spare`. */
static Py_ssize_t distinct(Floats values, const Py_ssize_t *positions, Py_ssize_t count, double spare, double *points)
{
    Py_ssize_t size = 0;
    for (Py_ssize_t i = 0; i < count && size <= spare; i++) {
        double value = clamped(values.at[positions[i]]);
        Py_ssize_t place = size;
        while (place && points[place - 1] > value)
            place--;
        if (!place || points[place - 1] < value) {
            memmove(points + place + 1, points + place, (size_t)(size++ - place) * sizeof *points);
            points[place] = value;
        }
    }
    return size;
}

/* The entries at these positions, which are written to `room`. */
static Floats chosen(Floats all, const Py_ssize_t *positions, Py_ssize_t count, double *room)
{
    for (Py_ssize_t i = 0; all.at && i < count; i++)
        room[i] = all.at[positions[i]];
    return all.at ? (Floats){room, count} : all;
}

typedef struct {
    Floats edges, sums;
    Counts capacity;
} Histogram;

static Histogram with_points(Call *call, Histogram old, const double *points, Py_ssize_t count)
{
    Floats merged = new_floats(call, old.edges.size + 2 * count);
    Py_ssize_t size = merged.at ? merge_points(old.edges, points, count, merged.at) - 1 : 0;
    Py_ssize_t old_size = old.sums.width, rows = old.sums.size / old_size;
    Histogram new = {new_floats(call, size + 1), new_rows(call, rows, size), new_counts(call, size)};
    if (PyErr_Occurred())
        return new;
    memcpy(new.edges.at, merged.at, (size_t)(size + 1) * sizeof(double));
    for (Py_ssize_t cell = 0, from = 0, point = 0; cell < size; cell++) {
        from += from + 1 < old_size && old.edges.at[from + 1] <= merged.at[cell];
        int is_new = point < count && points[point] == merged.at[cell];
        new.capacity.at[cell] = is_new ? UNLIMITED : old.capacity.at[from], point += is_new;
        for (Py_ssize_t row = 0; row < rows; row++)
            new.sums.at[row * size + cell] = old.sums.at[row * old_size + from];
    }
    return new;
}

TWIN(add_if_room)
{
    Floats edges = floats(call), sums = floats(call);
    Counts capacity = counts(call);
    Events events;
    events.values = floats(call), events.weights = floats(call), events.steps = floats(call);
    double spare = least(number(call), MOST_SPARE), points[MOST_SPARE + 1];
    Py_ssize_t size = sums.width, most_cells = size + 2 * MOST_SPARE;
    REQUIRE(size > 0 && most_cells <= MOST_CELLS && edges.size == size + 1 && capacity.size == size);
    REQUIRE(sums.size >= ROWS * size && are_alike(events));
    Histogram added = {edges, new_rows(call, sums.size / size, size), new_counts(call, size)};
    Flags closed = new_flags(call, most_cells);
    Ints hits = new_ints(call, most_cells), unbinned = new_ints(call, events.values.size);
    REQUIRE(1);
    memcpy(added.sums.at, sums.at, (size_t)sums.size * sizeof(double));
    for (Py_ssize_t cell = 0; cell < size; cell++)
        closed.at[cell] = (sums.at[MASS * size + cell] == 0) & (capacity.at[cell] == 0);
    Tally tally = add_events(edges, added.sums, closed.at, events, hits, unbinned);

    int overflows = 0;
    for (Py_ssize_t cell = 0; cell < size; cell++) {
        int64_t left = capacity.at[cell] - (capacity.at[cell] == UNLIMITED ? 0 : (int64_t)hits.at[cell]);
        added.capacity.at[cell] = (int32_t)left, overflows |= left < 0;
    }
    Py_ssize_t count = distinct(events.values, unbinned.at, tally.passed, spare, points), passed = tally.passed;
    if (overflows || count > spare)
        Py_RETURN_NONE;
    if (count) {
        added = with_points(call, added, points, count);
        Floats room = new_floats(call, 3 * passed);
        REQUIRE(added.sums.width > 0);
        Events rest = {chosen(events.values, unbinned.at, passed, room.at),
                       chosen(events.weights, unbinned.at, passed, room.at + passed),
                       chosen(events.steps, unbinned.at, passed, room.at + 2 * passed)};
        add_events(added.edges, added.sums, memset(closed.at, 0, (size_t)most_cells), rest, hits, unbinned);
    }
    return Py_BuildValue("OOOnddn", added.edges.object, added.sums.object, added.capacity.object, tally.observed,
                         tally.low, tally.high, count);
}
