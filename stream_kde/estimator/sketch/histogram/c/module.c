/* The module, and the passing of arrays. */

#include "module.h"

static PyObject *empty, *contiguous, *ndarray, *exponential; /* NumPy's */
static PyObject *dtype_attribute;

typedef struct {
    const char *name;    /* NumPy's */
    const char *formats; /* the buffer protocol's */
    Py_ssize_t bytes;
    PyObject *dtype;
} Kind;

static Kind FLOAT = {"d", "d", sizeof(double)}, INT = {"p", "ilqn", sizeof(Py_ssize_t)}, FLAG = {"?", "?", 1};
static Kind BYTE = {"B", "B", 1}, ORDINAL = {"i8", "lq", sizeof(int64_t)};
static Kind COUNT = {"i4", "il", sizeof(int32_t)};
static const Py_buffer NOTHING = {.itemsize = 1};

/* Nearly all arrays have NumPy's own dtype, which is much sooner seen than their format is written out. */
static int has_usual_dtype(PyObject *array, Kind kind)
{
    PyObject *dtype = (PyObject *)Py_TYPE(array) == ndarray ? PyObject_GetAttr(array, dtype_attribute) : NULL;
    Py_XDECREF(dtype);
    return dtype == kind.dtype;
}

static const Py_buffer *hold(Call *call, PyObject *array, Kind kind, int access)
{
    Py_buffer *view = &call->views[call->held];
    int is_usual = array && has_usual_dtype(array, kind);
    if (call->held == MOST_ARRAYS)
        PyErr_SetString(PyExc_SystemError, "too many arrays");
    else if (array && PyObject_GetBuffer(array, view, PyBUF_ND | (is_usual ? 0 : PyBUF_FORMAT) | access) == 0) {
        call->held++;
        if (view->ndim && view->itemsize == kind.bytes && (is_usual || strchr(kind.formats, view->format[0])) &&
            (uintptr_t)view->buf % (uintptr_t)kind.bytes == 0)
            return view;
        PyBuffer_Release(&call->views[--call->held]);
        PyErr_Format(PyExc_TypeError, "expected an aligned array of type %s", kind.name);
    }
    return &NOTHING;
}

/* The view keeps the array alive. */
static const Py_buffer *hold_new(Call *call, PyObject *array, Kind kind)
{
    const Py_buffer *view = hold(call, array, kind, 0);
    Py_XDECREF(array);
    return view;
}

PyObject *object(Call *call)
{
    if (PyErr_Occurred())
        return NULL;
    return call->left-- > 0 ? *call->arguments++ : PyErr_Format(PyExc_TypeError, "too few arguments");
}

static const Py_buffer *to_read(Call *call, Kind kind)
{
    PyObject *argument = object(call);
    if (!argument || argument == Py_None)
        return &NOTHING;
    const Py_buffer *view = hold(call, argument, kind, 0);
    if (view != &NOTHING)
        return view;
    PyErr_Clear();
    return hold_new(call, PyObject_CallFunction(contiguous, "Oss", argument, kind.name, "CA"), kind);
}

/* It takes over the reference to `shape`. */
static const Py_buffer *made(Call *call, Kind kind, PyObject *shape)
{
    PyObject *array = shape ? PyObject_CallFunctionObjArgs(empty, shape, kind.dtype, NULL) : NULL;
    Py_XDECREF(shape);
    return hold_new(call, array, kind);
}

static PyObject *length(Py_ssize_t size) { return PyErr_Occurred() ? NULL : PyLong_FromSsize_t(size); }

#define RETURN(Array, from)                                                                                           \
    const Py_buffer *view = from;                                                                                     \
    return (Array){view->buf, view->len / view->itemsize, view->ndim ? view->shape[view->ndim - 1] : 0,               \
                   view->ndim, view->obj}

Floats floats(Call *call) { RETURN(Floats, to_read(call, FLOAT)); }
Ints ints(Call *call) { RETURN(Ints, to_read(call, INT)); }
Counts counts(Call *call) { RETURN(Counts, to_read(call, COUNT)); }
Flags flags(Call *call) { RETURN(Flags, to_read(call, FLAG)); }
Bytes bytes(Call *call) { RETURN(Bytes, to_read(call, BYTE)); }
Ordinals ordinals(Call *call) { RETURN(Ordinals, to_read(call, ORDINAL)); }
Floats floats_to_change(Call *call) { RETURN(Floats, hold(call, object(call), FLOAT, PyBUF_WRITABLE)); }
Bytes bytes_to_change(Call *call) { RETURN(Bytes, hold(call, object(call), BYTE, PyBUF_WRITABLE)); }
Floats new_floats(Call *call, Py_ssize_t size) { RETURN(Floats, made(call, FLOAT, length(size))); }
Ints new_ints(Call *call, Py_ssize_t size) { RETURN(Ints, made(call, INT, length(size))); }
Counts new_counts(Call *call, Py_ssize_t size) { RETURN(Counts, made(call, COUNT, length(size))); }
Flags new_flags(Call *call, Py_ssize_t size) { RETURN(Flags, made(call, FLAG, length(size))); }
Bytes new_bytes(Call *call, Py_ssize_t size) { RETURN(Bytes, made(call, BYTE, length(size))); }
Ordinals new_ordinals(Call *call, Py_ssize_t size) { RETURN(Ordinals, made(call, ORDINAL, length(size))); }

Floats new_rows(Call *call, Py_ssize_t rows, Py_ssize_t width)
{
    RETURN(Floats, made(call, FLOAT, PyErr_Occurred() ? NULL : Py_BuildValue("nn", rows, width)));
}

Floats new_floats_like(Call *call, Floats other)
{
    if (other.dimensions <= 1 || PyErr_Occurred())
        return new_floats(call, other.size);
    RETURN(Floats, made(call, FLOAT, PyObject_GetAttrString(other.object, "shape")));
}

double number(Call *call)
{
    PyObject *argument = object(call);
    return argument ? PyFloat_AsDouble(argument) : 0;
}

void exponentiate(Floats array)
{
    if (!PyErr_Occurred())
        Py_XDECREF(PyObject_CallFunctionObjArgs(exponential, array.object, array.object, NULL));
}

#define ENTRY(name)                                                                                                   \
    static PyObject *enter_##name(PyObject *module, PyObject *const *arguments, Py_ssize_t count)                     \
    {                                                                                                                 \
        Call call;                                                                                                    \
        call.arguments = arguments, call.left = count, call.held = 0;                                                 \
        PyObject *result = twin_##name(&call);                                                                        \
        while (call.held)                                                                                             \
            PyBuffer_Release(&call.views[--call.held]);                                                               \
        return result;                                                                                                \
    }
TWINS(ENTRY)

#define METHOD(name) {#name, (PyCFunction)(void (*)(void))enter_##name, METH_FASTCALL, NULL},
static PyMethodDef methods[] = {TWINS(METHOD){NULL, NULL, 0, NULL}};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_loops", NULL, 0, methods};

PyMODINIT_FUNC PyInit__loops(void)
{
    PyObject *numpy = PyImport_ImportModule("numpy");
    if (!numpy)
        return NULL;
    int is_ready = (empty = PyObject_GetAttrString(numpy, "empty")) &&
                   (contiguous = PyObject_GetAttrString(numpy, "require")) &&
                   (ndarray = PyObject_GetAttrString(numpy, "ndarray")) &&
                   (exponential = PyObject_GetAttrString(numpy, "exp")) &&
                   (dtype_attribute = PyUnicode_InternFromString("dtype"));
    Kind *kinds[] = {&FLOAT, &INT, &COUNT, &FLAG, &BYTE, &ORDINAL};
    for (size_t at = 0; at < sizeof kinds / sizeof *kinds && is_ready; at++)
        is_ready = (kinds[at]->dtype = PyObject_CallMethod(numpy, "dtype", "s", kinds[at]->name)) != NULL;
    Py_DECREF(numpy);
    return is_ready ? PyModule_Create(&definition) : NULL;
}
