/* The two inner loops of a large update. loops.py has the same two in NumPy, and says what they do. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#define LANES 8 /* searches that advance together, so that their loads overlap */

static void search_lanes(const double *edges, Py_ssize_t size, const double *values, int lanes,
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

static Py_ssize_t doubles(const Py_buffer *buffer) { return buffer->len / (Py_ssize_t)sizeof(double); }

static Py_ssize_t indexes(const Py_buffer *buffer) { return buffer->len / (Py_ssize_t)sizeof(Py_ssize_t); }

static PyObject *locate(PyObject *module, PyObject *args)
{
    Py_buffer edges, values, cells, offsets;
    if (!PyArg_ParseTuple(args, "y*y*w*w*", &edges, &values, &cells, &offsets))
        return NULL;
    Py_ssize_t size = doubles(&edges) - 1, count = doubles(&values), done = 0;
    int valid = size >= 1 && indexes(&cells) == count && doubles(&offsets) == count;
    if (valid) {
        const double *value = values.buf;
        Py_ssize_t *cell = cells.buf;
        double *offset = offsets.buf;
        for (; done + LANES <= count; done += LANES)
            search_lanes(edges.buf, size, value + done, LANES, cell + done, offset + done);
        for (; done < count; done++)
            search_lanes(edges.buf, size, value + done, 1, cell + done, offset + done);
    }
    PyBuffer_Release(&edges);
    PyBuffer_Release(&values);
    PyBuffer_Release(&cells);
    PyBuffer_Release(&offsets);
    return valid ? Py_NewRef(Py_None) : PyErr_Format(PyExc_ValueError, "the arrays' lengths do not match");
}

static PyObject *add_at(PyObject *module, PyObject *args)
{
    Py_buffer sums, cells, amounts;
    if (!PyArg_ParseTuple(args, "w*y*y*", &sums, &cells, &amounts))
        return NULL;
    size_t size = (size_t)doubles(&sums);
    Py_ssize_t count = indexes(&cells), done = 0;
    Py_ssize_t step = doubles(&amounts) == count; /* a single amount stands for every cell */
    if (step || doubles(&amounts) == 1) {
        double *sum = sums.buf;
        const Py_ssize_t *cell = cells.buf;
        const double *amount = amounts.buf;
        for (; done < count && (size_t)cell[done] < size; done++)
            sum[cell[done]] += amount[done * step];
    }
    PyBuffer_Release(&sums);
    PyBuffer_Release(&cells);
    PyBuffer_Release(&amounts);
    return done == count ? Py_NewRef(Py_None) : PyErr_Format(PyExc_IndexError, "a cell or an amount is out of range");
}

static PyMethodDef methods[] = {
    {"locate", locate, METH_VARARGS, "locate(edges, values, cells, offsets): fill cells and offsets"},
    {"add_at", add_at, METH_VARARGS, "add_at(sums, cells, amounts): add in order"},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_loops", NULL, 0, methods};

PyMODINIT_FUNC PyInit__loops(void) { return PyModule_Create(&definition); }
