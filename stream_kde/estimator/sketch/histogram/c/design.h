/* The design matrix of propensity/additive/design.py, and its two products.
   An array of coefficients, or of sums by coefficient, has one entry to spare at its end. */

#include "module.h"

#define MOST_TERMS 128

/* Each event's place in one term: a coefficient, and how far it is on the way to the next. */
typedef struct {
    int32_t *left;
    double *along; /* not filled in if the places are all whole */
    int is_whole;
} Term;

typedef struct {
    double first, second;
} Pair;

/* These two return whether they succeeded. */
int new_terms(Call *call, Term *terms, Py_ssize_t count, Py_ssize_t events);
int read_term(Term *term, const double *places, Py_ssize_t events, Py_ssize_t size);

void add_term(const Term *term, const double *coefficients, Py_ssize_t events, double *sums);
void add_by_coefficient(const Term *const *terms, Py_ssize_t count, const Pair *amounts, Py_ssize_t events, Pair *sums);
