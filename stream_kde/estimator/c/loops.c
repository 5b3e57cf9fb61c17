/* The inner loops of a large update. loops.py has the same ones in NumPy, and says what they do. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#define LANES 8 /* binary searches that advance together, so that their loads overlap */

#define DOUBLES(buffer) ((buffer).len / (Py_ssize_t)sizeof(double))
#define INDEXES(buffer) ((buffer).len / (Py_ssize_t)sizeof(Py_ssize_t))

static PyObject *finish(Py_buffer *buffers, int count, int valid)
{
    while (count--)
        PyBuffer_Release(&buffers[count]);
    return valid ? Py_NewRef(Py_None) : PyErr_Format(PyExc_ValueError, "a length or an index is out of range");
}

static inline void search(const double *edges, Py_ssize_t size, const double *values, int lanes,
                          Py_ssize_t *cells, double *offsets)
{
    Py_ssize_t cell[LANES] = {0};
    for (Py_ssize_t left = size; left > 1; left -= left / 2) {
        Py_ssize_t half = left / 2;
        for (int lane = 0; lane < lanes; lane++)
            cell[lane] += edges[cell[lane] + half] <= values[lane] ? half : 0;
    }
    for (int lane = 0; lane < lanes; lane++) {
        cells[lane] = cell[lane];
        offsets[lane] = values[lane] - edges[cell[lane] ? cell[lane] : 1];
    }
}

static PyObject *locate(PyObject *module, PyObject *args)
{
    Py_buffer b[4]; /* edges, values; out: cells, offsets */
    if (!PyArg_ParseTuple(args, "y*y*w*w*", &b[0], &b[1], &b[2], &b[3]))
        return NULL;
    const double *edges = b[0].buf, *values = b[1].buf;
    Py_ssize_t *cells = b[2].buf, size = DOUBLES(b[0]) - 1, count = DOUBLES(b[1]), at = 0;
    double *offsets = b[3].buf;
    int valid = size >= 1 && INDEXES(b[2]) == count && DOUBLES(b[3]) == count;
    for (; valid && at + LANES <= count; at += LANES)
        search(edges, size, values + at, LANES, cells + at, offsets + at);
    for (; valid && at < count; at++)
        search(edges, size, values + at, 1, cells + at, offsets + at);
    return finish(b, 4, valid);
}

static PyObject *add_at(PyObject *module, PyObject *args)
{
    Py_buffer b[3]; /* sums, cells, amounts */
    if (!PyArg_ParseTuple(args, "w*y*y*", &b[0], &b[1], &b[2]))
        return NULL;
    double *sums = b[0].buf;
    const Py_ssize_t *cells = b[1].buf;
    const double *amounts = b[2].buf;
    size_t size = (size_t)DOUBLES(b[0]);
    Py_ssize_t count = INDEXES(b[1]), at = 0;
    Py_ssize_t step = DOUBLES(b[2]) == count; /* a single amount stands for every cell */
    if (step || DOUBLES(b[2]) == 1)
        for (; at < count && (size_t)cells[at] < size; at++)
            sums[cells[at]] += amounts[at * step];
    return finish(b, 3, at == count);
}

static PyObject *add_weighted(PyObject *module, PyObject *args)
{
    Py_buffer b[4]; /* three rows of sums, cells, offsets, weights */
    if (!PyArg_ParseTuple(args, "w*y*y*y*", &b[0], &b[1], &b[2], &b[3]))
        return NULL;
    size_t size = (size_t)DOUBLES(b[0]) / 3;
    double *mass = b[0].buf, *moment = mass + size, *square = moment + size;
    const Py_ssize_t *cells = b[1].buf;
    const double *offsets = b[2].buf, *weights = b[3].buf;
    Py_ssize_t count = INDEXES(b[1]), at = 0;
    if (DOUBLES(b[2]) == count && DOUBLES(b[3]) == count)
        for (; at < count && (size_t)cells[at] < size; at++) {
            /* Volatile forbids a fused multiply-add, which would round otherwise than NumPy does. */
            volatile double levered = weights[at] * offsets[at], squared = weights[at] * weights[at];
            mass[cells[at]] += weights[at];
            moment[cells[at]] += levered;
            square[cells[at]] += squared;
        }
    return finish(b, 4, at == count);
}

static PyObject *drop_missing(PyObject *module, PyObject *args)
{
    Py_buffer b[3]; /* values; out, each as long: positions, kept values */
    if (!PyArg_ParseTuple(args, "y*w*w*", &b[0], &b[1], &b[2]))
        return NULL;
    const double *values = b[0].buf;
    Py_ssize_t *positions = b[1].buf, count = DOUBLES(b[0]), kept = 0;
    double *present = b[2].buf;
    int valid = INDEXES(b[1]) == count && DOUBLES(b[2]) == count;
    for (Py_ssize_t at = 0; valid && at < count; at++) {
        positions[kept] = at;
        present[kept] = values[at];
        kept += values[at] == values[at];
    }
    PyObject *none = finish(b, 3, valid);
    Py_XDECREF(none);
    return valid ? PyLong_FromSsize_t(kept) : NULL;
}

static PyObject *count_places(PyObject *module, PyObject *args)
{
    Py_buffer b[4]; /* strata, values; out: counts by block, stratum and presence; the observed events' places */
    Py_ssize_t block, size;
    if (!PyArg_ParseTuple(args, "y*y*w*w*nn", &b[0], &b[1], &b[2], &b[3], &block, &size))
        return NULL;
    const Py_ssize_t *strata = b[0].buf;
    const double *values = b[1].buf;
    double *counts = b[2].buf;
    Py_ssize_t *places = b[3].buf, count = INDEXES(b[0]), at = 0, kept = 0;
    int valid = block > 0 && size > 0 && DOUBLES(b[1]) == count && INDEXES(b[3]) == count &&
                DOUBLES(b[2]) / size / 2 >= (count + block - 1) / block;
    for (Py_ssize_t row = 0; valid && at < count; row += size) {
        Py_ssize_t end = count - at > block ? at + block : count;
        for (; at < end && (size_t)(strata[at] + 1) < (size_t)size; at++) {
            Py_ssize_t place = row + strata[at] + 1, present = values[at] == values[at];
            counts[2 * place + present] += 1;
            places[kept] = place;
            kept += present;
        }
        valid = at == end;
    }
    return finish(b, 4, valid);
}

static PyMethodDef methods[] = {
    {"locate", locate, METH_VARARGS, NULL},
    {"add_at", add_at, METH_VARARGS, NULL},
    {"add_weighted", add_weighted, METH_VARARGS, NULL},
    {"drop_missing", drop_missing, METH_VARARGS, NULL},
    {"count_places", count_places, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_loops", NULL, 0, methods};

PyMODINIT_FUNC PyInit__loops(void) { return PyModule_Create(&definition); }
