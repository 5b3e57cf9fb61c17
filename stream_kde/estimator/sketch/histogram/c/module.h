/* What the twins share: taking NumPy arrays in and handing them back, with no need of NumPy's headers. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define MOST_ARRAYS 16 /* in one call */
#define LARGEST 1e290
#define SIGN ((uint64_t)1 << 63)

/* Compiles a function a second time, for processors with wider vectors, where the loader can choose between the two. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

/* One call from Python. Its arguments are taken in order, and its arrays are released when it returns. */
typedef struct {
    PyObject *const *arguments;
    Py_ssize_t left;
    int held;
    Py_buffer views[MOST_ARRAYS];
} Call;

/* `size` entries in rows of `width`. After an error, or for None, it is empty and `at` is NULL. */
#define ARRAY_OF(type) struct { type *at; Py_ssize_t size, width; int dimensions; PyObject *object; }
typedef ARRAY_OF(double) Floats;
typedef ARRAY_OF(Py_ssize_t) Ints;
typedef ARRAY_OF(int32_t) Counts;
typedef ARRAY_OF(char) Flags;
typedef ARRAY_OF(uint8_t) Bytes;
typedef ARRAY_OF(uint64_t) Ordinals; /* signed in Python */

Floats floats(Call *call); /* copied if it is not contiguous */
Ints ints(Call *call);
Counts counts(Call *call);
Flags flags(Call *call);
Bytes bytes(Call *call);
Ordinals ordinals(Call *call);
Floats floats_to_change(Call *call);
Bytes bytes_to_change(Call *call);
double number(Call *call);
PyObject *object(Call *call);
Floats new_floats(Call *call, Py_ssize_t size);
Floats new_floats_like(Call *call, Floats other); /* of its shape */
Floats new_rows(Call *call, Py_ssize_t rows, Py_ssize_t width);
Ints new_ints(Call *call, Py_ssize_t size);
Counts new_counts(Call *call, Py_ssize_t size);
Flags new_flags(Call *call, Py_ssize_t size);
Bytes new_bytes(Call *call, Py_ssize_t size);
Ordinals new_ordinals(Call *call, Py_ssize_t size);

/* Raises e to each entry, in place. It is NumPy's function, whose last bit is not always libm's. */
void exponentiate(Floats array);

typedef struct {
    uint64_t key;
    int64_t place;
} Keyed;

Keyed *new_keyed(Call *call, Py_ssize_t size); /* with room behind them for `sort_keyed` to work in */
void sort_keyed(Keyed *entries, Py_ssize_t size);

static inline double least(double a, double b) { return b < a ? b : a; }
static inline double most(double a, double b) { return b > a ? b : a; }
static inline double clamped(double value) { return least(most(value, -LARGEST), LARGEST); }

/* A float's ordinal with its sign flipped, so that keys rise with the floats. Both zeros have the same. */
static inline uint64_t key_of(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    uint64_t negative = 0 - (bits >> 63);
    return SIGN + (((bits & ~SIGN) ^ negative) - negative);
}

static inline int bit_length(uint64_t number)
{
#ifdef __GNUC__
    return number ? 64 - __builtin_clzll(number) : 0;
#else
    int length = 0;
    for (; number; number >>= 1)
        length++;
    return length;
#endif
}

static inline int are_all_below(Ints numbers, Py_ssize_t limit)
{
    int valid = 1;
    for (Py_ssize_t i = 0; i < numbers.size; i++)
        valid &= (size_t)numbers.at[i] < (size_t)limit;
    return valid;
}

/* Returns from the twin if anything has failed so far, or if the condition is false. */
#define REQUIRE(condition)                                                                                            \
    do {                                                                                                              \
        if (PyErr_Occurred())                                                                                         \
            return NULL;                                                                                              \
        if (!(condition))                                                                                             \
            return PyErr_Occurred() ? NULL : PyErr_Format(PyExc_ValueError, "%s needs %s", __func__, #condition);     \
    } while (0)

#define TINIEST 5e-324

static inline double anchor(const double *edges, Py_ssize_t cell) { return edges[cell ? cell : 1]; }

/* As `nextafter` towards infinity, with no call. */
static inline double next_up(double value)
{
    int64_t bits;
    value += 0.0; /* turns -0.0 into 0.0 */
    memcpy(&bits, &value, sizeof bits);
    bits += value < INFINITY ? (value < 0 ? -1 : 1) : 0;
    memcpy(&value, &bits, sizeof bits);
    return value;
}

/* As `are_points`. */
static inline int is_point(const double *edge)
{
    uint64_t bits[2];
    memcpy(bits, edge, sizeof bits);
    return (bits[1] - bits[0] == 1) | (bits[0] - bits[1] == 1) | (edge[1] - edge[0] == TINIEST);
}

/* As `Spans.left_share`. */
static inline double left_share(double low, double centre, double high)
{
    return high - low > 0 ? (high - centre) / (high - low) : 0.5;
}

#define TWINS(X)                                                                                                      \
    /* loops.c and binning.c */                                                                                       \
    X(locate) X(sample_cells) X(accumulate) X(count_places) X(merge_edges) X(split_cells) X(sum_runs) X(add_if_room)  \
    /* rebinning.c */                                                                                                 \
    X(starts_by_size) X(joined_cells)                                                                                 \
    /* reading.c */                                                                                                   \
    X(interpolate) X(knots_of_spans) X(spans_of_cells) X(cells_with_mass) X(tallest_peak) X(in_steps)                 \
    X(running_sum) X(are_points)                                                                                      \
    /* dependence.c */                                                                                                \
    X(correlations)                                                                                                   \
    /* smoothing.c */                                                                                                 \
    X(area_up_to) X(wilson_interval) X(heights_in_bins) X(pooled_scores) X(width_around) X(cross_validation)          \
    X(shortfalls) X(blended) X(made_positive) X(usual_weight)                                                         \
    /* report.c */                                                                                                    \
    X(shares_at) X(points_by_worth) X(rounded_by_decade)                                                              \
    /* cells.c */                                                                                                     \
    X(values_at) X(summarise) X(sum_equal_values) X(sum_equal_cells) X(join_between_marks)                            \
    /* placing.c */                                                                                                   \
    X(crowd_between) X(place_numbers) X(place_categories) X(place_pairs) X(positions)                                 \
    /* design.c and fitting.c */                                                                                      \
    X(sum_of_terms) X(calibrate_blocks) X(fit_blocks)

#define TWIN(name) PyObject *twin_##name(Call *call)
#define DECLARE(name) TWIN(name);
TWINS(DECLARE)
