/* The design matrix's products, and the twins in propensity/additive/ that are little more than those. */

#include "design.h"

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

Sums *new_sums(Call *call, Py_ssize_t count)
{
    char *room = (char *)new_floats(call, (count + 1) * (Py_ssize_t)(sizeof(Sums) / sizeof(double))).at;
    return room ? (Sums *)(room + -(uintptr_t)room % sizeof(Sums)) : NULL;
}

int new_terms(Call *call, Term *terms, Py_ssize_t count, Py_ssize_t events)
{
    /* Rows that are a power of two apart would compete for the same places in the cache. */
    Py_ssize_t stride = events + 24;
    Ints lefts = new_ints(call, count * stride);
    Floats alongs = new_floats(call, count * stride);
    for (Py_ssize_t term = 0; term < count && !PyErr_Occurred(); term++)
        terms[term] = (Term){(int32_t *)lefts.at + term * stride, alongs.at + term * stride};
    return !PyErr_Occurred();
}

WIDE int read_term(Term *term, const double *restrict places, Py_ssize_t events, Py_ssize_t size)
{
    int32_t *restrict left = term->left;
    double *restrict along = term->along;
    if (size > INT32_MAX || !are_places(places, events, size, &term->is_whole))
        return 0;
    for (Py_ssize_t i = 0; i < events; i++)
        left[i] = (int32_t)places[i];
    for (Py_ssize_t i = 0; i < (term->is_whole ? 0 : events); i++)
        along[i] = places[i] - left[i];
    return 1;
}

void add_term(const Term *term, const double *coefficients, Py_ssize_t events, double *restrict sums)
{
    const int32_t *left = term->left;
    const double *along = term->along;
    if (term->is_whole)
        for (Py_ssize_t i = 0; i < events; i++)
            sums[i] += coefficients[left[i]];
    else
        for (Py_ssize_t i = 0; i < events; i++)
            sums[i] = sums[i] + (1 - along[i]) * coefficients[left[i]] + along[i] * coefficients[left[i] + 1];
}

/* The compiler would add them one by one. */
static inline void add_share(Sums *sum, double share, const Sums *restrict amount)
{
#ifdef __GNUC__
    typedef double Vector __attribute__((vector_size(sizeof(Sums)), may_alias));
    *(Vector *)sum += share * *(const Vector *)amount;
#else
    sum->first += share * amount->first, sum->second += share * amount->second;
    sum->third += share * amount->third, sum->fourth += share * amount->fourth;
#endif
}

/* Event by event: additions to one sum must wait for each other, but not for those in the other terms. */
WIDE void add_by_coefficient(const Term *const *terms, Py_ssize_t count, const Sums *restrict amounts,
                             Py_ssize_t events, Sums *restrict sums)
{
    const int32_t *wholes[MOST_TERMS];
    Term splines[MOST_TERMS];
    int whole_count = 0, spline_count = 0;
    for (Py_ssize_t term = 0; term < count; term++)
        if (terms[term]->is_whole)
            wholes[whole_count++] = terms[term]->left;
        else
            splines[spline_count++] = *terms[term];
    for (Py_ssize_t i = 0; i < events; i++) {
        const Sums *amount = amounts + i;
#pragma GCC unroll 4
        for (int term = 0; term < whole_count; term++)
            add_share(sums + wholes[term][i], 1, amount);
        for (int term = 0; term < spline_count; term++) {
            Sums *sum = sums + splines[term].left[i];
            double along = splines[term].along[i];
            add_share(sum, 1 - along, amount), add_share(sum + 1, along, amount);
        }
    }
}

/* design.py */
TWIN(sum_of_terms)
{
    Floats places = floats(call), given = floats(call);
    Py_ssize_t events = places.width;
    Floats sums = new_floats(call, events), coefficients = new_floats(call, given.size + 1);
    Term term;
    REQUIRE(new_terms(call, &term, 1, events) && given.size > 0);
    memset(sums.at, 0, (size_t)events * sizeof(double));
    memcpy(coefficients.at, given.at, (size_t)given.size * sizeof(double));
    coefficients.at[given.size] = 0;
    for (Py_ssize_t first = 0; first < places.size; first += events) {
        REQUIRE(read_term(&term, places.at + first, events, given.size));
        add_term(&term, coefficients.at, events, sums.at);
    }
    return Py_NewRef(sums.object);
}

/* link.py */
WIDE TWIN(calibrate_blocks)
{
    Floats before = floats(call), log_odds = floats(call), observed = floats(call);
    Floats kept = floats(call), prior = floats(call);
    double lowest = number(call), heaviest = number(call);
    Py_ssize_t events = log_odds.width, size = prior.size;
    REQUIRE(size > 0 && before.size == 2 * size && observed.size == log_odds.size);
    REQUIRE(log_odds.size == kept.size * events);
    Floats sums = new_rows(call, 2, size), inverses = new_floats_like(call, log_odds), odds = new_floats(call, events);
    Sums *amounts = new_sums(call, events + size + 1);
    double *ratios = new_floats(call, size + 1).at;
    Term term;
    REQUIRE(new_terms(call, &term, 1, events));
    Sums *added = amounts + events;
    double *actual = sums.at, *estimated = sums.at + size, *logistic = odds.at;
    memcpy(sums.at, before.at, (size_t)sums.size * sizeof(double));
    ratios[size] = 0;
    for (Py_ssize_t block = 0, first = 0; block < kept.size; block++, first += events) {
        double *own = inverses.at + first; /* the places, then the factors, and last the result */
        for (Py_ssize_t i = 0; i < events; i++) {
            logistic[i] = -most(log_odds.at[first + i], lowest);
            own[i] = least(most(log_odds.at[first + i] - lowest, 0), (double)(size - 1));
        }
        exponentiate(odds);
        REQUIRE(read_term(&term, own, events, size));
        for (Py_ssize_t i = 0; i < events; i++)
            logistic[i] = least(1 + logistic[i], heaviest), own[i] = 0;
        for (Py_ssize_t i = 0; i < events; i++)
            amounts[i] = (Sums){1, observed.at[first + i] * logistic[i]};
        memset(added, 0, (size_t)(size + 1) * sizeof *added);
        add_by_coefficient((const Term *[]){&term}, 1, amounts, events, added);
        for (Py_ssize_t at = 0; at < size; at++) {
            actual[at] = kept.at[block] * actual[at] + added[at].first;
            estimated[at] = kept.at[block] * estimated[at] + added[at].second;
            ratios[at] = (actual[at] + prior.at[at]) / (estimated[at] + prior.at[at]);
        }
        add_term(&term, ratios, events, own);
        for (Py_ssize_t i = 0; i < events; i++)
            own[i] = least(most(logistic[i] * own[i], 1), heaviest);
    }
    return PyTuple_Pack(2, sums.object, inverses.object);
}
