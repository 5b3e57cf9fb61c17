/* The twin of `fit_blocks` in propensity/additive/fitting.py. Each function follows the method of its name there.
   It passes over the coefficients that are held at zero, and does not work out again what has not changed. */

#include "design.h"

enum { EVIDENCE, PRECISION, EVENTS, OBSERVED, ROWS };

typedef struct {
    double ridge, gate, left_out, shrinking, most_precision, intercept_precision, deviations, slack, most_steps,
        longest_step, tolerance, farthest_log_odds;
} Tuning;

typedef struct {
    Tuning tuning;
    Py_ssize_t terms, size, events, intercept;
    /* By term. */
    const Py_ssize_t *bounds;
    const char *is_gated;
    Term design[MOST_TERMS];
    double ridge[MOST_TERMS];
    char is_free[MOST_TERMS];
    /* By coefficient. */
    double *sums[ROWS], *coefficients, *after[2], *gradient, *step, *direction;
    Sums *totals; /* the last result of `by_coefficient` */
    /* By event. */
    const double *observed;
    double *log_odds, *change;
    Floats exponents;
    Sums *errors; /* the residual and its variance, and beside them the counts: 1, and whether it was observed */
    Sums *amounts;
} Fit;

#define EACH_TERM(term) for (Py_ssize_t term = 0; term < fit->terms; term++)
#define EACH_IN(term, column) for (Py_ssize_t column = fit->bounds[term]; column < fit->bounds[term + 1]; column++)
#define EACH_FREE(term, column) EACH_TERM(term) if (fit->is_free[term]) EACH_IN(term, column)
#define EACH_EVENT(i) for (Py_ssize_t i = 0, events = fit->events; i < events; i++)

WIDE static void set_ridge(Fit *fit, const double *evidence, const double *precision)
{
    Tuning tuning = fit->tuning;
    EACH_TERM(term) {
        double excess = 0, variance = 0, information = 0;
        fit->ridge[term] = tuning.ridge;
        if (fit->is_gated[term]) {
            EACH_IN(term, at) {
                double trust = precision[at] / (precision[at] + 1);
                excess += evidence[at] * evidence[at] / (precision[at] + 1) - trust;
                variance += trust * (1 + trust * trust), information += precision[at] * trust;
            }
            int is_in = excess > tuning.gate * sqrt(variance) + tuning.slack;
            fit->ridge[term] = is_in ? most(tuning.shrinking * (information / excess), tuning.ridge) : tuning.left_out;
        }
        fit->is_free[term] |= fit->ridge[term] < tuning.left_out;
    }
}

static void sum_of_terms(Fit *fit, const double *coefficients, double *sums)
{
    memset(sums, 0, (size_t)fit->events * sizeof *sums);
    EACH_TERM(term)
        if (fit->is_free[term])
            add_term(fit->design + term, coefficients, fit->events, sums);
}

static void by_coefficient(Fit *fit, const Sums *amounts, int only_free)
{
    const Term *chosen[MOST_TERMS];
    Py_ssize_t count = 0;
    EACH_TERM(term)
        if (fit->is_free[term] || !only_free) {
            EACH_IN(term, at)
                fit->totals[at] = (Sums){0, 0};
            chosen[count++] = fit->design + term;
        }
    add_by_coefficient(chosen, count, amounts, fit->events, fit->totals);
}

/* The coefficients and the log odds, by the past alone. */
static void predict(Fit *fit)
{
    memset(fit->coefficients, 0, (size_t)fit->size * sizeof(double));
    EACH_FREE(term, at)
        fit->coefficients[at] = fit->sums[EVIDENCE][at] / (fit->sums[PRECISION][at] + fit->ridge[term]);
    sum_of_terms(fit, fit->coefficients, fit->log_odds);
}

WIDE static void set_errors(Fit *fit, double shift)
{
    double *restrict exponents = fit->exponents.at, farthest = fit->tuning.farthest_log_odds;
    EACH_EVENT(i)
        exponents[i] = least(-(fit->log_odds[i] + shift), farthest);
    exponentiate(fit->exponents);
    EACH_EVENT(i) {
        double chance = 1 / (1 + exponents[i]);
        fit->errors[i] = (Sums){fit->observed[i] - chance, chance * (1 - chance), 1, fit->observed[i]};
    }
}

/* Returns whether the intercept has moved. `total` is that of the errors. */
static int follow_overall_rate(Fit *fit, Sums *total)
{
    Tuning tuning = fit->tuning;
    double shift = 0;
    int steps = 0;
    for (; steps < tuning.most_steps; steps++) {
        set_errors(fit, shift);
        Sums sum = {0, 0};
        EACH_EVENT(i)
            sum.first += fit->errors[i].first, sum.second += fit->errors[i].second;
        *total = sum;
        double gradient = sum.first - tuning.intercept_precision * shift;
        double curvature = sum.second + tuning.intercept_precision;
        if (gradient * gradient <= tuning.gate * tuning.gate * curvature)
            break;
        shift += least(most(gradient / curvature, -1), 1);
    }
    fit->sums[EVIDENCE][fit->intercept] += shift * (fit->sums[PRECISION][fit->intercept] + tuning.ridge);
    return steps > 0;
}

/* Also multiplies each term's past by its share. Returns the least. */
WIDE static double share_to_keep(Fit *fit, Sums total)
{
    double overall = total.first / (total.second + 1), least_kept = 1;
    by_coefficient(fit, fit->errors, 0);
    EACH_TERM(term) {
        double statistic = 0, freedom = 0;
        EACH_IN(term, at) {
            double curvature = fit->totals[at].second, score = fit->totals[at].first - curvature * overall;
            double variance = curvature * (1 + curvature / (fit->sums[PRECISION][at] + fit->ridge[term]));
            statistic += score * score / (variance + 1), freedom += variance / (variance + 1);
        }
        double beyond = statistic / (freedom + fit->tuning.deviations * sqrt(2 * freedom) + fit->tuning.slack);
        if (beyond > 1) {
            double kept = 1 / (beyond * beyond);
            EACH_IN(term, at)
                fit->sums[EVIDENCE][at] *= kept, fit->sums[PRECISION][at] *= kept;
            least_kept = least(least_kept, kept);
        }
    }
    return least_kept;
}

static inline double diagonal(const Fit *fit, Py_ssize_t term, Py_ssize_t at)
{
    return fit->after[PRECISION][at] + fit->ridge[term];
}

/* Also sets the gradient. */
static int is_small(Fit *fit)
{
    double statistic = 0;
    EACH_FREE(term, at) {
        double curvature = diagonal(fit, term, at);
        double gradient = fit->gradient[at] = fit->after[EVIDENCE][at] - curvature * fit->coefficients[at];
        statistic += gradient * gradient / curvature;
    }
    return statistic <= fit->tuning.tolerance;
}

static void newton_step(Fit *fit)
{
    double *gradient = fit->gradient, *direction = fit->direction, last_size = INFINITY;
    EACH_FREE(term, at)
        fit->step[at] = direction[at] = 0;
    for (int steps = 0; steps < fit->tuning.most_steps; steps++) {
        double size = 0, bend = 0;
        EACH_FREE(term, at)
            size += gradient[at] * (gradient[at] / diagonal(fit, term, at));
        if (size <= fit->tuning.tolerance / 2)
            break;
        EACH_FREE(term, at)
            direction[at] = gradient[at] / diagonal(fit, term, at) + size / last_size * direction[at];
        sum_of_terms(fit, direction, fit->change);
        EACH_EVENT(i)
            fit->amounts[i] = (Sums){fit->errors[i].second * fit->change[i], 0};
        by_coefficient(fit, fit->amounts, 1);
        EACH_FREE(term, at) {
            fit->totals[at].first += (fit->sums[PRECISION][at] + fit->ridge[term]) * direction[at];
            bend += direction[at] * fit->totals[at].first;
        }
        EACH_FREE(term, at)
            fit->step[at] += size / bend * direction[at], gradient[at] -= size / bend * fit->totals[at].first;
        last_size = size;
    }
}

WIDE static void take_step(Fit *fit)
{
    double longest = fit->tuning.longest_step;
    sum_of_terms(fit, fit->step, fit->change);
    EACH_EVENT(i)
        longest = most(longest, fabs(fit->change[i]));
    double damping = fit->tuning.longest_step / longest;
    EACH_FREE(term, at)
        fit->coefficients[at] += damping * fit->step[at];
    EACH_EVENT(i)
        fit->log_odds[i] += damping * fit->change[i];
}

/* It leaves the new evidence and precision in `after`. With `is_scored`, the errors and their totals are at hand. */
WIDE static void fit_block(Fit *fit, int is_scored)
{
    double *restrict evidence = fit->after[EVIDENCE], *restrict precision = fit->after[PRECISION];
    for (int steps = 0, has_tried_gates = 0; steps < fit->tuning.most_steps; steps++) {
        if (steps || !is_scored)
            set_errors(fit, 0), by_coefficient(fit, fit->errors, 0);
        for (Py_ssize_t at = 0, size = fit->size; at < size; at++) {
            double score = fit->totals[at].first, curvature = fit->totals[at].second;
            evidence[at] = fit->sums[EVIDENCE][at] + score + curvature * fit->coefficients[at];
            precision[at] = fit->sums[PRECISION][at] + curvature;
        }
        if (!has_tried_gates && (has_tried_gates = is_small(fit)))
            set_ridge(fit, evidence, precision);
        if (is_small(fit))
            return;
        newton_step(fit), take_step(fit);
    }
    EACH_TERM(term)
        EACH_IN(term, at)
            evidence[at] = fit->ridge[term] < fit->tuning.left_out ? fit->coefficients[at] * diagonal(fit, term, at) : 0;
}

WIDE static double learn(Fit *fit)
{
    Sums total = {0, 0};
    memset(fit->is_free, 0, sizeof fit->is_free);
    set_ridge(fit, fit->sums[EVIDENCE], fit->sums[PRECISION]);
    predict(fit);
    int has_moved = follow_overall_rate(fit, &total);
    double kept = share_to_keep(fit, total);
    for (Py_ssize_t at = 0, size = fit->size; at < size; at++)
        fit->sums[EVENTS][at] += fit->totals[at].third, fit->sums[OBSERVED][at] += fit->totals[at].fourth;
    if (has_moved || kept < 1)
        predict(fit);
    fit_block(fit, !has_moved && kept == 1);
    for (Py_ssize_t at = 0, size = fit->size; at < size; at++) {
        double limit = at == fit->intercept ? fit->tuning.intercept_precision : fit->tuning.most_precision;
        double precision = fit->after[PRECISION][at], share = precision > limit ? limit / precision : 1;
        fit->sums[EVIDENCE][at] = fit->after[EVIDENCE][at] * share, fit->sums[PRECISION][at] = precision * share;
    }
    return kept;
}

static int read_attribute(PyObject *given, const char *name, double *number)
{
    PyObject *attribute = PyObject_GetAttrString(given, name);
    *number = attribute ? PyFloat_AsDouble(attribute) : 0;
    Py_XDECREF(attribute);
    return !PyErr_Occurred();
}

static int read_tuning(PyObject *given, Tuning *to)
{
#define READ(name) (read_attribute(given, #name, &to->name))
    return READ(ridge) && READ(gate) && READ(left_out) && READ(shrinking) && READ(most_precision) &&
           READ(intercept_precision) && READ(deviations) && READ(slack) && READ(most_steps) && READ(longest_step) &&
           READ(tolerance) && READ(farthest_log_odds);
}

static int are_bounds(Ints bounds, Py_ssize_t size)
{
    int do_rise = 1;
    for (Py_ssize_t term = 1; term < bounds.size; term++)
        do_rise &= bounds.at[term - 1] < bounds.at[term];
    return do_rise && bounds.at[0] == 0 && bounds.at[bounds.size - 1] == size;
}

#define ROWS_BY_COEFFICIENT 6

static int make_room(Call *call, Fit *fit)
{
    Py_ssize_t size = fit->size + 1, events = fit->events;
    Floats room = new_floats(call, ROWS_BY_COEFFICIENT * size + events);
    fit->totals = new_sums(call, size + 2 * events);
    fit->exponents = new_floats(call, events);
    if (!new_terms(call, fit->design, fit->terms, events))
        return 0;
    memset(fit->totals, 0, (size_t)size * sizeof(Sums));
    double *next = memset(room.at, 0, (size_t)room.size * sizeof(double));
    double **rows[] = {&fit->coefficients, fit->after, fit->after + 1, &fit->gradient, &fit->step, &fit->direction};
    for (size_t row = 0; row < sizeof rows / sizeof *rows; row++, next += size)
        *rows[row] = next;
    fit->change = next, fit->errors = fit->totals + size, fit->amounts = fit->errors + events;
    return 1;
}

TWIN(fit_blocks)
{
    Floats sums = floats_to_change(call);
    Ints bounds = ints(call);
    Flags is_gated = flags(call);
    Floats places = floats(call), observed = floats(call);
    double intercept = number(call);
    Fit fit = {.terms = is_gated.size, .size = sums.width, .events = observed.width};
    PyObject *tuning = object(call);
    REQUIRE(PyTuple_Check(tuning) && read_tuning(tuning, &fit.tuning));
    REQUIRE(fit.terms <= MOST_TERMS && bounds.size == fit.terms + 1 && are_bounds(bounds, fit.size));
    REQUIRE(sums.size == ROWS * fit.size && intercept >= 0 && intercept < fit.size);
    REQUIRE(observed.size > 0 && places.size == fit.terms * observed.size);
    Floats log_odds = new_floats_like(call, observed), kept = new_floats(call, observed.size / fit.events);
    REQUIRE(make_room(call, &fit));
    fit.intercept = (Py_ssize_t)intercept, fit.bounds = bounds.at, fit.is_gated = is_gated.at;
    for (int row = 0; row < ROWS; row++)
        fit.sums[row] = sums.at + row * fit.size;
    for (Py_ssize_t block = 0, first = 0; block < kept.size; block++, first += fit.events) {
        for (Py_ssize_t term = 0; term < fit.terms; term++)
            REQUIRE(read_term(fit.design + term, places.at + term * observed.size + first, fit.events, fit.size));
        fit.observed = observed.at + first, fit.log_odds = log_odds.at + first;
        kept.at[block] = learn(&fit);
    }
    REQUIRE(1);
    return PyTuple_Pack(2, log_odds.object, kept.object);
}
