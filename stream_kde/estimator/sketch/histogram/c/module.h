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
#define ARRAY_OF(type) struct { type *at; Py_ssize_t size, width; int dimensions; PyObject *object; }
typedef ARRAY_OF(double) Floats;
typedef ARRAY_OF(Py_ssize_t) Ints;
typedef ARRAY_OF(char) Flags;

Floats floats(Call *call); /* copied if it is not contiguous */
Ints ints(Call *call);
Flags flags(Call *call);
Floats floats_to_change(Call *call);
double number(Call *call);
Floats new_floats(Call *call, Py_ssize_t size);
Floats new_rows(Call *call, Py_ssize_t rows, Py_ssize_t width);
Ints new_ints(Call *call, Py_ssize_t size);

/* Returns from the twin if anything has failed so far, or if the condition is false. */
#define REQUIRE(condition)                                                                                            \
    do {                                                                                                              \
        if (PyErr_Occurred())                                                                                         \
            return NULL;                                                                                              \
        if (!(condition))                                                                                             \
            return PyErr_Format(PyExc_ValueError, "%s needs %s", __func__, #condition);                               \
    } while (0)

#define TWINS(X)                                                                                                      \
    X(locate) X(sample_cells) X(accumulate) X(count_places) X(merge_edges) X(split_cells) X(sum_runs)                 \
    X(interpolate_rising)

#define TWIN(name) PyObject *twin_##name(Call *call)
#define DECLARE(name) TWIN(name);
TWINS(DECLARE)
