/* Lifts the arrays of numbers out of JSON texts, as doubles that are rounded exactly as Python's float() rounds.
 *
 * Each text is a bytes object, so it ends with a zero byte, at which every loop here stops.
 */

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define LONGEST 64     /* characters in a number */
#define MOST_DIGITS 19 /* that always fit 64 bits */
#define MOST_PLACES 27 /* whose power of five does */
#define LONGEST_SPAN 43 /* characters in "[start,stop]" */
#define IS_DIGIT(at) ((unsigned char)(*(at) - '0') < 10)

static const uint64_t TENS[] = {1e0, 1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7, 1e8,
                                1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16};

typedef struct {
    const char *start, *end;
} Text;

static const char *skip_space(const char *at)
{
    while ((unsigned char)*at <= ' ' && (*at == ' ' || *at == '\n' || *at == '\r' || *at == '\t'))
        at++;
    return at;
}

#ifdef __SIZEOF_INT128__

/* 10^-places lies less than one unit above leading[places] * 2^-shift[places]. */
static uint64_t leading[MOST_PLACES + 1];
static int shift[MOST_PLACES + 1];

static void prepare(void)
{
    uint64_t five = 1;
    for (int places = 0; places <= MOST_PLACES; places++, five *= 5) {
        int bits = places ? 127 - __builtin_clzll(five) : 63;
        leading[places] = (uint64_t)(((unsigned __int128)1 << bits) / five);
        shift[places] = bits + places;
    }
}

/* digits / 10^places by one multiplication, after Eisel and Lemire; false if it is too near a tie to round safely. */
static inline int divide(uint64_t digits, int places, double *number)
{
    if (!digits)
        return *number = 0, 1;
    int zeros = __builtin_clzll(digits);
    uint64_t product = (uint64_t)((unsigned __int128)(digits << zeros) * leading[places] >> 64);
    /* Keep 53 of its bits. The true product is less than 2 higher, or 4 once it is doubled. */
    uint64_t top = product >> 63, rest = (product += product & (top - 1)) & 0x7FF;
    /* The leading bit adds one to the exponent, and so does a carry from rounding. */
    uint64_t exponent = top + (uint64_t)(1023 + 51 + 64 + 10 - zeros - shift[places]);
    uint64_t bits = (exponent << 52) + (product >> 11) + (rest >> 10);
    memcpy(number, &bits, sizeof bits);
    return 0x400 - rest > 3;
}

#else

static void prepare(void) {}

/* Where one division of exact numbers is sure to round rightly. */
static inline int divide(uint64_t digits, int places, double *number)
{
    if (FLT_EVAL_METHOD != 0 || places > 16 || digits >> 53)
        return 0;
    *number = (double)digits / (double)TENS[places];
    return 1;
}

#endif

static inline const char *append_digits(const char *at, uint64_t *digits)
{
    for (; IS_DIGIT(at); at++)
        *digits = 10 * *digits + (uint64_t)(*at - '0');
    return at;
}

/* Up to sixteen at once, or none on other processors. The text must reach sixteen characters to either side. */
static inline const char *append_sixteen(const char *at, uint64_t *digits)
{
#if defined(__SSE2__) && defined(__x86_64__)
    static const int64_t KEEP[] = {0, 0, 0x0F0F0F0F0F0F0F0F, 0x0F0F0F0F0F0F0F0F};
    __m128i shifted = _mm_add_epi8(_mm_loadu_si128((const void *)at), _mm_set1_epi8(-128 - '0' + 256));
    int count = __builtin_ctz(~_mm_movemask_epi8(_mm_cmplt_epi8(shifted, _mm_set1_epi8(-128 + 10))));
    /* The sixteen characters that end with the last digit; then their pairs, fours and eights. */
    __m128i parts = _mm_loadu_si128((const void *)(at + count - 16));
    parts = _mm_and_si128(parts, _mm_loadu_si128((const void *)((const char *)KEEP + count)));
    parts = _mm_srli_epi16(_mm_mullo_epi16(parts, _mm_set1_epi16(10 << 8 | 1)), 8);
    parts = _mm_madd_epi16(parts, _mm_set1_epi32(1 << 16 | 100));
    parts = _mm_madd_epi16(_mm_packs_epi32(parts, parts), _mm_set1_epi32(1 << 16 | 10000));
    uint64_t eights = (uint64_t)_mm_cvtsi128_si64(parts);
    *digits = *digits * TENS[count] + (eights & UINT32_MAX) * TENS[8] + (eights >> 32);
    at += count;
#endif
    return at;
}

/* Python's own reading, for the few numbers that `divide` cannot do. NaN unless the number is finite. */
static double read_slowly(const char *first, const char *after)
{
    char text[LONGEST + 1] = {0};
    if (after - first > LONGEST)
        return NAN;
    double size = PyOS_string_to_double(memcpy(text, first, (size_t)(after - first)), NULL, NULL);
    PyErr_Clear();
    return size >= 0 && isfinite(size) ? size : NAN;
}

/* Returns the position after the number, or NULL if there is no finite one. */
static inline const char *read_number(const char *start, Text text, double *number)
{
    uint64_t negative = *start == '-', digits = 0;
    const char *first = start + negative, *at = append_digits(first, &digits);
    Py_ssize_t length = at - first, places = 0;
    if (length != 1 && (length == 0 || *first == '0'))
        return NULL;
    if (*at == '.') {
        const char *fraction = ++at;
        if (at - text.start >= 16 && text.end - at >= 16)
            at = append_sixteen(at, &digits);
        at = append_digits(at, &digits);
        if (!(places = at - fraction))
            return NULL;
        if ((length += places) > MOST_DIGITS && *first == '0')
            length = places - (Py_ssize_t)strspn(fraction, "0");
    } else if (*first == '0' && (*at | 0x20) != 'e') {
        negative = 0; /* -0 is an integer, which has no sign */
    }
    if ((*at | 0x20) == 'e') {
        uint64_t power = 0;
        const char *sign = ++at, *power_start = at + (*at == '+' || *at == '-');
        if ((at = append_digits(power_start, &power)) == power_start)
            return NULL;
        places = at - power_start > 3 ? -1 : *sign == '-' ? places + (Py_ssize_t)power : places - (Py_ssize_t)power;
    }
    double size;
    if (length > MOST_DIGITS || (size_t)places > MOST_PLACES || !divide(digits, (int)places, &size))
        if (isnan(size = read_slowly(first, at)))
            return NULL;
    uint64_t bits;
    memcpy(&bits, &size, sizeof bits);
    bits |= negative << 63;
    memcpy(number, &bits, sizeof bits);
    return at;
}

/* Reads from an opening bracket to after the closing one, and advances `*numbers`. NULL if anything else is there. */
static const char *read_array(const char *at, Text text, double **numbers)
{
    double *next = *numbers;
    do {
        at = skip_space(at + 1);
        if (*at <= '9') {
            if (!(at = read_number(at, text, next++)))
                return NULL;
        } else if (text.end - at >= 4 && (memcmp(at, "null", 4) == 0 || memcmp(at, "NaN", 3) == 0)) {
            *next++ = NAN;
            at += *at == 'n' ? 4 : 3;
        } else {
            return NULL;
        }
    } while (*at == ',' || *(at = skip_space(at)) == ',');
    if (*at != ']')
        return NULL;
    *numbers = next;
    return at + 1;
}

static char *write_whole(char *to, size_t number)
{
    if (number >= 10)
        to = write_whole(to, number / 10);
    *to = (char)('0' + number % 10);
    return to + 1;
}

/* What is left of one text, or None. Its numbers go after the `*count` that there are, and must have room. */
static PyObject *lift(Text text, double *numbers, Py_ssize_t *count)
{
    Py_ssize_t room = text.end - text.start + 2 * LONGEST_SPAN;
    char *rest = PyMem_Malloc((size_t)room), *kept = rest;
    if (!rest)
        return PyErr_NoMemory();
    double *next = numbers + *count;
    const char *at = text.start, *after;
    for (int quoted = 0; at < text.end && kept - rest <= room - LONGEST_SPAN;) {
        const double *first = next;
        if (quoted || *at != '[') {
            quoted ^= *at == '"';
            if (quoted && *at == '\\' && at + 1 < text.end)
                *kept++ = *at++;
            *kept++ = *at++;
        } else if ((after = read_array(at, text, &next))) {
            *kept++ = '[', kept = write_whole(kept, (size_t)(first - numbers));
            *kept++ = ',', kept = write_whole(kept, (size_t)(next - numbers));
            *kept++ = ']', at = after;
        } else if (after = skip_space(at + 1), IS_DIGIT(after) || *after == '-') {
            break; /* it could pass for an array that was lifted */
        } else {
            *kept++ = *at++;
        }
    }
    int lifted = at == text.end && next > numbers + *count;
    PyObject *result = lifted ? PyBytes_FromStringAndSize(rest, kept - rest) : Py_NewRef(Py_None);
    *count = lifted ? next - numbers : *count;
    PyMem_Free(rest);
    return result;
}

static PyObject *lift_arrays(PyObject *module, PyObject *given)
{
    PyObject *texts = PySequence_Tuple(given), *result = NULL;
    if (!texts)
        return NULL;
    Py_ssize_t size = PyTuple_Size(texts), count = 0, guess = 0;
    PyObject *rests = PyList_New(size), *numbers = PyByteArray_FromStringAndSize(NULL, 0);
    for (Py_ssize_t i = 0; i < size && !PyErr_Occurred(); i++)
        guess += PyBytes_Size(PyTuple_GetItem(texts, i)) / 8;
    for (Py_ssize_t i = 0; i < size && !PyErr_Occurred(); i++) {
        const char *start = PyBytes_AsString(PyTuple_GetItem(texts, i));
        Py_ssize_t length = PyBytes_Size(PyTuple_GetItem(texts, i));
        /* A number takes two characters or more, with its comma or bracket. */
        Py_ssize_t most = count + length / 2 + 1;
        if (most > PyByteArray_Size(numbers) / 8 && PyByteArray_Resize(numbers, 8 * (most + guess)) < 0)
            break;
        PyObject *rest = lift((Text){start, start + length}, (double *)PyByteArray_AsString(numbers), &count);
        if (rest)
            PyList_SetItem(rests, i, rest);
    }
    if (!PyErr_Occurred() && PyByteArray_Resize(numbers, 8 * count) == 0)
        result = PyTuple_Pack(2, rests, numbers);
    Py_DECREF(texts), Py_XDECREF(rests), Py_XDECREF(numbers);
    return result;
}

static PyMethodDef methods[] = {
    {"lift_arrays", lift_arrays, METH_O,
     "lift_arrays(texts): each text with [start,stop] for each array of numbers and nulls, and the doubles that those\n"
     "count into. A text becomes None if it has no such array, or if it is better left to another reader."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_numbers", NULL, 0, methods};

PyMODINIT_FUNC PyInit__numbers(void)
{
    prepare();
    return PyModule_Create(&definition);
}
