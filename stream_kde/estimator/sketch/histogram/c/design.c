/* The twins of the functions in propensity/additive/design.py, which says what each does. */

#include "module.h"

#define MOST_ROWS 2 /* of amounts */

/* How many knots but the ends lie at or below each number. They are few, so counting is sooner than bisection. */
WIDE static void count_knots(const double *knots, Py_ssize_t size, const double *numbers, Py_ssize_t count, double *below)
{
    memset(below, 0, (size_t)count * sizeof *below);
    for (Py_ssize_t knot = 1; knot < size - 1; knot++)
        for (Py_ssize_t i = 0; i < count; i++)
            below[i] += knots[knot] <= numbers[i] ? 1.0 : 0.0;
}

TWIN(places_among)
{
    Floats knots = floats(call), numbers = floats(call), places = new_floats(call, numbers.size);
    REQUIRE(knots.size > 0);
    count_knots(knots.at, knots.size, numbers.at, numbers.size, places.at);
    for (Py_ssize_t i = 0; i < numbers.size; i++) {
        double number = numbers.at[i], left = places.at[i], along = 0;
        if (knots.size > 1) {
            double start = knots.at[(Py_ssize_t)left], end = knots.at[(Py_ssize_t)left + 1];
            along = (least(most(number, start), end) - start) / (end - start);
        }
        places.at[i] = number == number ? 1 + (left + along) : 0;
    }
    return Py_NewRef(places.object);
}

/* Whether each is from 0 to the last of `size` coefficients, and whether they are all whole. */
WIDE static int are_places(const double *places, Py_ssize_t count, Py_ssize_t size, int *are_whole)
{
    double last = (double)(size - 1);
    int64_t outside = 0, between = 0;
    for (Py_ssize_t i = 0; i < count; i++) {
        outside |= !(places[i] >= 0) | !(places[i] <= last);
        between |= places[i] + 0x1p52 - 0x1p52 != places[i];
    }
    *are_whole = !between;
    return !outside;
}

TWIN(sum_of_terms)
{
    Floats places = floats(call), coefficients = floats(call);
    Py_ssize_t events = places.width, size = coefficients.size;
    Floats sums = new_floats(call, events), slopes = new_floats(call, size);
    REQUIRE(size > 0);
    memset(sums.at, 0, (size_t)events * sizeof(double));
    for (Py_ssize_t left = 0; left < size; left++)
        slopes.at[left] = coefficients.at[left + (left + 1 < size)] - coefficients.at[left];
    for (const double *term = places.at; term != places.at + places.size; term += events) {
        int are_whole;
        REQUIRE(are_places(term, events, size, &are_whole));
        for (Py_ssize_t i = 0; i < events; i++) {
            Py_ssize_t left = (Py_ssize_t)term[i];
            sums.at[i] += are_whole ? coefficients.at[left]
                                    : coefficients.at[left] + (term[i] - (double)left) * slopes.at[left];
        }
    }
    return Py_NewRef(sums.object);
}

/* Both tables have the rows side by side. `sums` has one coefficient to spare. */
WIDE static void add_term(const double *term, int are_whole, const double *restrict amounts, Py_ssize_t count,
                          double *restrict sums)
{
    for (Py_ssize_t i = 0; i < count; i++, amounts += MOST_ROWS) {
        Py_ssize_t left = (Py_ssize_t)term[i];
        double *first = sums + left * MOST_ROWS, *second = first + MOST_ROWS, along = term[i] - (double)left;
        if (are_whole)
            for (int row = 0; row < MOST_ROWS; row++)
                first[row] += amounts[row];
        else {
            for (int row = 0; row < MOST_ROWS; row++)
                first[row] += (1 - along) * amounts[row];
            for (int row = 0; row < MOST_ROWS; row++)
                second[row] += along * amounts[row];
        }
    }
}

TWIN(sums_by_coefficient)
{
    Floats places = floats(call), amounts = floats(call);
    double given_size = number(call);
    Py_ssize_t events = places.width;
    REQUIRE(given_size >= 1 && given_size <= 0x1p20);
    REQUIRE(events > 0 && amounts.width == events && amounts.size > 0 && amounts.size <= MOST_ROWS * events);
    Py_ssize_t size = (Py_ssize_t)given_size, rows = amounts.size / events;
    Floats table = new_rows(call, rows, size);
    Floats own = new_rows(call, events, MOST_ROWS), sums = new_rows(call, size + 1, MOST_ROWS);
    REQUIRE(1);
    memset(own.at, 0, (size_t)own.size * sizeof(double));
    memset(sums.at, 0, (size_t)sums.size * sizeof(double));
    for (Py_ssize_t row = 0; row < rows; row++)
        for (Py_ssize_t i = 0; i < events; i++)
            own.at[i * MOST_ROWS + row] = amounts.at[row * events + i];
    for (Py_ssize_t term = 0; term < places.size; term += events) {
        int are_whole;
        REQUIRE(are_places(places.at + term, events, size, &are_whole));
        add_term(places.at + term, are_whole, own.at, events, sums.at);
    }
    for (Py_ssize_t row = 0; row < rows; row++)
        for (Py_ssize_t column = 0; column < size; column++)
            table.at[row * size + column] = sums.at[column * MOST_ROWS + row];
    return Py_NewRef(table.object);
}
