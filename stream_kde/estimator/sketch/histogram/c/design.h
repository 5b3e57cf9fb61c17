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

/* Four sums cost no more than one, if each four lie within a line of the cache. */
typedef struct {
    double first, second, third, fourth;
} Sums;

Sums *new_sums(Call *call, Py_ssize_t count); /* NULL if it fails */

/* These two return whether they succeeded. */
int new_terms(Call *call, Term *terms, Py_ssize_t count, Py_ssize_t events);
int read_term(Term *term, const double *places, Py_ssize_t events, Py_ssize_t size);

void add_term(const Term *term, const double *coefficients, Py_ssize_t events, double *sums);
void add_by_coefficient(const Term *const *terms, Py_ssize_t count, const Sums *amounts, Py_ssize_t events, Sums *sums);
