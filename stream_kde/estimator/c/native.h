/* What the twins share: taking NumPy arrays in and handing them back, with no need of NumPy's headers. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#define MOST_ARRAYS 12 /* in one call */

/* One call from Python. Its arguments are taken in order, and its arrays are released when it returns. */
typedef struct {
    PyObject *const *arguments;
    Py_ssize_t left;
    int held;
    Py_buffer views[MOST_ARRAYS];
} Call;

/* `size` entries in rows of `width`. After an error, or for None, it is empty and `at` is NULL. */
#define ARRAY_OF(type) struct { type *at; Py_ssize_t size, width; PyObject *object; }
typedef ARRAY_OF(double) Floats;
typedef ARRAY_OF(Py_ssize_t) Ints;
typedef ARRAY_OF(int32_t) Ints32;

Floats floats(Call *call); /* copied if it is not contiguous */
Ints ints(Call *call);
Floats floats_to_change(Call *call);
Ints32 ints32_to_change(Call *call);
double number(Call *call);
Floats new_floats(Call *call, Py_ssize_t size);
Floats new_rows(Call *call, Py_ssize_t rows, Py_ssize_t width);
Floats new_like(Call *call, Floats model);
Ints new_ints(Call *call, Py_ssize_t size);
Ints32 new_ints32(Call *call, Py_ssize_t size);

/* Returns from the twin if anything has failed so far, or if the condition is false. */
#define REQUIRE(condition)                                                                                            \
    do {                                                                                                              \
        if (PyErr_Occurred())                                                                                         \
            return NULL;                                                                                              \
        if (!(condition))                                                                                             \
            return PyErr_Format(PyExc_ValueError, "%s needs %s", __func__, #condition);                               \
    } while (0)

/* One line for each file. */
#define TWINS(X)                                                                                                      \
    X(running_sum) X(areas) X(interpolate)                                                                            \
    X(locate) X(add_at) X(add_weighted) X(drop_missing) X(count_places) X(add_plain)                                  \
    X(spans) X(profile) X(held)                                                                                       \
    X(cuts) X(split) X(add_points) X(starts) X(join)                                                                  \
    X(narrow_peak) X(stretches) X(binned) X(width_around)                                                             \
    X(risks) X(scores) X(mixed) X(heights) X(drawn)                                                                   \
    X(normalised) X(smooth_quantile) X(by_worth) X(with_band) X(rounded) X(summary) X(largest_gap)

#define TWIN(name) PyObject *twin_##name(Call *call)
#define DECLARE(name) TWIN(name);
TWINS(DECLARE)

#define UNLIMITED INT32_MAX
enum { MASS, MOMENT, SQUARE, UNCORRECTED }; /* rows of a table's sums */

static inline double least(double a, double b) { return b < a ? b : a; }
static inline double most(double a, double b) { return b > a ? b : a; }
static inline double clamp(double value, double low, double high) { return least(most(value, low), high); }
static inline double ratio(double top, double bottom, double other) { return bottom > 0 ? top / bottom : other; }
static inline double anchor(const double *edges, Py_ssize_t cell) { return edges[cell ? cell : 1]; }

/* As in table.py and profile.py. */
static inline int is_point(const double *edge)
{
    uint64_t bits[2];
    memcpy(bits, edge, sizeof bits);
    return bits[1] - bits[0] == 1 || bits[0] - bits[1] == 1 || edge[1] - edge[0] == 5e-324;
}

static inline int is_spread(Floats edges, Floats sums, Py_ssize_t cell)
{
    double mass = sums.at[cell];
    return !is_point(edges.at + cell) && mass * mass > (1 + 1e-9) * sums.at[SQUARE * sums.width + cell];
}

static inline double left_share(double low, double centre, double high)
{
    return ratio(high - centre, high - low, 0.5);
}

/* As `floor`, which is a call into the C library on older processors. */
static inline double whole(double x)
{
    double towards_zero = fabs(x) < 1e15 ? (double)(int64_t)x : x;
    return towards_zero - (towards_zero > x);
}

/* As NumPy's searchsorted. */
static inline Py_ssize_t search_sorted(const double *sorted, Py_ssize_t size, double value, int right)
{
    Py_ssize_t low = 0;
    while (size > 0) {
        Py_ssize_t half = size / 2;
        int past = !(right ? value < sorted[low + half] : value <= sorted[low + half]);
        low += past * (size - half);
        size = half;
    }
    return low;
}

/* As `interpolate` in arrays.py. `size` is 2 or more. */
static inline double interpolate(double at, const double *x, const double *y, Py_ssize_t size)
{
    Py_ssize_t left = search_sorted(x + 1, size - 2, at, 1);
    double start = x[left], end = x[left + 1];
    double fraction = end > start ? (clamp(at, start, end) - start) / (end - start) : at >= end;
    return y[left] + fraction * (y[left + 1] - y[left]);
}

/* As NumPy's interp, for a series of `at` that never falls. `*next` starts at 0 and keeps the place. */
static inline double follow(double at, const double *x, const double *y, Py_ssize_t size, Py_ssize_t *next)
{
    Py_ssize_t right = *next;
    while (right < size && x[right] <= at)
        right++;
    *next = right;
    if (right == 0 || right == size || x[right - 1] == at)
        return y[right ? right - 1 : 0];
    return (y[right] - y[right - 1]) / (x[right] - x[right - 1]) * (at - x[right - 1]) + y[right - 1];
}
