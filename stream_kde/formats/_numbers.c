/* Reads a JSON array of numbers and nulls straight into doubles, rounding exactly as Python's float() does. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#define LONGEST 64 /* characters in a number */
#define IS_DIGIT(at) ((at) < end && (unsigned char)(*(at) - '0') < 10)

static const double POWERS[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,  1e8,  1e9,  1e10, 1e11,
                                1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};

static const char *skip_space(const char *at, const char *end)
{
    while (at < end && (*at == ' ' || *at == '\n' || *at == '\r' || *at == '\t'))
        at++;
    return at;
}

/* digits / 10^places, where one division of exact numbers is sure to round rightly. Otherwise NaN. */
static double divide(uint64_t digits, Py_ssize_t places)
{
    if (places > 22 || FLT_EVAL_METHOD != 0)
        return NAN;
    if (digits <= (uint64_t)1 << 53)
        return (double)digits / POWERS[places];
    if (LDBL_MANT_DIG != 64 && LDBL_MANT_DIG != 113)
        return NAN;
    /* Rounding twice errs only if the first result lies halfway between two doubles. */
    long double wide = (long double)digits / POWERS[places], error = wide - (double)wide, beyond = wide + error;
    return error != 0 && beyond == (double)beyond ? NAN : (double)wide;
}

/* Returns the position after the number, or NULL if there is no finite one. */
static const char *read_number(const char *start, const char *end, double *number)
{
    int negative = *start == '-';
    const char *first = start + negative, *at = first;
    uint64_t digits = 0;
    Py_ssize_t places = 0, significant = 0;
    for (; IS_DIGIT(at); at++, significant += digits > 0 || significant > 0)
        digits = 10 * digits + (uint64_t)(*at - '0');
    if (at == first || (*first == '0' && at > first + 1))
        return NULL;
    if (at < end && *at == '.') {
        for (at++; IS_DIGIT(at); at++, places++, significant += digits > 0 || significant > 0)
            digits = 10 * digits + (uint64_t)(*at - '0');
        if (!places)
            return NULL;
    }
    double size = significant <= 19 ? divide(digits, places) : NAN;
    if (at < end && (*at == 'e' || *at == 'E')) {
        at += 1 + (at + 1 < end && (at[1] == '+' || at[1] == '-'));
        if (!IS_DIGIT(at))
            return NULL;
        while (IS_DIGIT(at))
            at++;
        size = NAN;
    } else if (!places && !significant) {
        negative = 0; /* -0 is an integer, which has no sign */
    }
    if (isnan(size)) {
        char text[LONGEST + 1] = {0};
        if (at - first > LONGEST)
            return NULL;
        size = PyOS_string_to_double(memcpy(text, first, (size_t)(at - first)), NULL, NULL);
    }
    *number = negative ? -size : size;
    return isfinite(size) && !(size == -1 && PyErr_Occurred()) ? at : NULL;
}

static Py_ssize_t read_array(const char *at, const char *end, double *numbers, Py_ssize_t room)
{
    if (at == end || *at != '[')
        return 0;
    for (Py_ssize_t count = 0; count < room;) {
        at = skip_space(at + 1, end);
        if (end - at >= 4 && memcmp(at, "null", 4) == 0) {
            numbers[count++] = NAN;
            at += 4;
        } else if (at == end || !(at = read_number(at, end, &numbers[count++]))) {
            return 0;
        }
        at = skip_space(at, end);
        if (at == end || *at != ',')
            return at + 1 == end && *at == ']' ? count : 0;
    }
    return 0;
}

static PyObject *read_into(PyObject *module, PyObject *args)
{
    Py_buffer text, numbers;
    if (!PyArg_ParseTuple(args, "y*w*", &text, &numbers))
        return NULL;
    const char *start = text.buf;
    Py_ssize_t count = read_array(start, start + text.len, numbers.buf, numbers.len / (Py_ssize_t)sizeof(double));
    PyBuffer_Release(&text);
    PyBuffer_Release(&numbers);
    return PyErr_Occurred() ? NULL : PyLong_FromSsize_t(count);
}

static PyMethodDef methods[] = {
    {"read_into", read_into, METH_VARARGS,
     "read_into(text, numbers): how many were read; 0 if the text is anything else, or they do not fit"},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_numbers", NULL, 0, methods};

PyMODINIT_FUNC PyInit__numbers(void) { return PyModule_Create(&definition); }
