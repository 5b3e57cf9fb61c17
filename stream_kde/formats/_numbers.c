/* Lifts the arrays of numbers out of a JSON text, as doubles that are rounded exactly as Python's float() rounds.
 *
 * The text is a bytes object, so it ends with a zero byte, at which every loop here stops.
 */

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#define LONGEST 64     /* characters in a number */
#define MOST_DIGITS 19 /* that always fit 64 bits */
#define MOST_PLACES 27 /* whose power of five does */
#define IS_DIGIT(at) ((unsigned char)(*(at) - '0') < 10)

static const uint64_t TENS[] = {1, 10, 100, 1000, 10000, 100000, 1000000, 10000000, 100000000};

static const char *skip_space(const char *at)
{
    while ((unsigned char)*at <= ' ' && (*at == ' ' || *at == '\n' || *at == '\r' || *at == '\t'))
        at++;
    return at;
}

#if defined(__SIZEOF_INT128__) && PY_LITTLE_ENDIAN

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

/* digits / 10^places by one multiplication, after Eisel and Lemire; NaN if it is too near a tie to round safely. */
static inline double divide(uint64_t digits, int places)
{
    if (!digits)
        return 0;
    int zeros = __builtin_clzll(digits);
    uint64_t product = (uint64_t)((unsigned __int128)(digits << zeros) * leading[places] >> 64);
    int spare = 10 + (int)(product >> 63); /* bits below the 53 that are kept; the true product is under 2 higher */
    uint64_t half = (uint64_t)1 << (spare - 1), rest = product & (2 * half - 1);
    if (half - rest <= 1)
        return NAN;
    /* The leading bit adds one to the exponent, and so does a carry from rounding. */
    uint64_t exponent = (uint64_t)(1023 + 51 + 64 + spare - zeros - shift[places]);
    uint64_t bits = (exponent << 52) + (product >> spare) + (rest > half);
    double number;
    memcpy(&number, &bits, sizeof number);
    return number;
}

/* Appends the digits among the next eight characters, and returns how many there are. */
static inline int append_eight(const char *at, uint64_t *digits)
{
    uint64_t word;
    memcpy(&word, at, sizeof word);
    word ^= 0x3030303030303030;
    uint64_t others = ((word + 0x7676767676767676) | word) & 0x8080808080808080;
    int count = others ? __builtin_ctzll(others) >> 3 : 8;
    word = word << (32 - 4 * count) << (32 - 4 * count);
    word = (word * (10 << 8 | 1) >> 8) & 0x00FF00FF00FF00FF;
    word = (word * (100 << 16 | 1) >> 16) & 0x0000FFFF0000FFFF;
    *digits = *digits * TENS[count] + (word * (10000ULL << 32 | 1) >> 32);
    return count;
}

#else

static void prepare(void) {}

/* Where one division of exact numbers is sure to round rightly. */
static inline double divide(uint64_t digits, int places)
{
    return FLT_EVAL_METHOD == 0 && places <= 8 && digits >> 53 == 0 ? (double)digits / (double)TENS[places] : NAN;
}

static inline int append_eight(const char *at, uint64_t *digits)
{
    int count = 0;
    for (; count < 8 && IS_DIGIT(at + count); count++)
        *digits = 10 * *digits + (uint64_t)(at[count] - '0');
    return count;
}

#endif

static inline const char *append_digits(const char *at, uint64_t *digits)
{
    for (; IS_DIGIT(at); at++)
        *digits = 10 * *digits + (uint64_t)(*at - '0');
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
static inline const char *read_number(const char *start, const char *end, double *number)
{
    int negative = *start == '-';
    uint64_t digits = 0;
    const char *first = start + negative, *significant = first, *at = append_digits(first, &digits);
    Py_ssize_t places = 0;
    if (at == first || (*first == '0' && at > first + 1))
        return NULL;
    if (*at == '.') {
        const char *fraction = ++at;
        if (end - at >= 16) {
            int count = append_eight(at, &digits);
            at += count == 8 ? 8 + append_eight(at + 8, &digits) : count;
        }
        at = append_digits(at, &digits);
        if (!(places = at - fraction))
            return NULL;
    }
    if (at - significant > MOST_DIGITS + 1)
        significant += strspn(first, "0.");
    Py_ssize_t length = at - significant - (places && significant < at - places);
    if ((*at | 0x20) == 'e') {
        uint64_t power = 0;
        const char *sign = ++at, *power_start = at + (*at == '+' || *at == '-');
        if ((at = append_digits(power_start, &power)) == power_start)
            return NULL;
        places = at - power_start > 3 ? -1 : *sign == '-' ? places + (Py_ssize_t)power : places - (Py_ssize_t)power;
    } else if (!places && *first == '0') {
        negative = 0; /* -0 is an integer, which has no sign */
    }
    double size = length <= MOST_DIGITS && (size_t)places <= MOST_PLACES ? divide(digits, (int)places) : NAN;
    if (isnan(size) && isnan(size = read_slowly(first, at)))
        return NULL;
    *number = size * (1 - 2 * negative);
    return at;
}

/* Reads from an opening bracket to after the closing one, and advances `*numbers`. NULL if anything else is there. */
static const char *read_array(const char *at, const char *end, double **numbers)
{
    double *next = *numbers;
    do {
        at = skip_space(at + 1);
        if (*at == 'n' && end - at >= 4 && memcmp(at, "null", 4) == 0)
            *next++ = NAN, at += 4;
        else if (*at == 'N' && end - at >= 3 && memcmp(at, "NaN", 3) == 0)
            *next++ = NAN, at += 3;
        else if (!(at = read_number(at, end, next++)))
            return NULL;
    } while (*at == ',' || *(at = skip_space(at)) == ',');
    if (*at != ']')
        return NULL;
    *numbers = next;
    return at + 1;
}

static PyObject *lift_arrays(PyObject *module, PyObject *text)
{
    char *start;
    Py_ssize_t size;
    if (PyBytes_AsStringAndSize(text, &start, &size) < 0)
        return NULL;
    /* A number takes two characters or more, with its comma or bracket. "[1]" becomes 3 + 20 characters at most. */
    double *numbers = PyMem_Malloc((size_t)(size / 2 + 1) * sizeof(double)), *next = numbers;
    Py_ssize_t room = size + 24, kept = 0;
    char *rest = PyMem_Malloc((size_t)room);
    PyObject *result = numbers && rest ? Py_None : PyErr_NoMemory();
    const char *at = start, *end = start + size, *after;
    for (int quoted = 0; result && at < end && kept + 24 <= room && size <= INT32_MAX;) {
        double *first = next;
        if (quoted || *at != '[') {
            quoted ^= *at == '"';
            if (quoted && *at == '\\' && at + 1 < end)
                rest[kept++] = *at++;
            rest[kept++] = *at++;
        } else if ((after = read_array(at, end, &next))) {
            kept += snprintf(rest + kept, 24, "[%d,%d]", (int)(first - numbers), (int)(next - numbers));
            at = after;
        } else if (after = skip_space(at + 1), IS_DIGIT(after) || *after == '-') {
            break; /* it could pass for an array that was lifted */
        } else {
            rest[kept++] = *at++;
        }
    }
    if (result && at == end && next > numbers)
        result = Py_BuildValue("y#y#", rest, kept, numbers, (Py_ssize_t)((char *)next - (char *)numbers));
    else
        Py_XINCREF(result);
    PyMem_Free(numbers);
    PyMem_Free(rest);
    return result;
}

static PyMethodDef methods[] = {
    {"lift_arrays", lift_arrays, METH_O,
     "lift_arrays(text): the text with [start,stop] for each array of numbers and nulls, and the doubles that those\n"
     "count into. None if there is no such array, or if the text is better left to another reader."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_numbers", NULL, 0, methods};

PyMODINIT_FUNC PyInit__numbers(void)
{
    prepare();
    return PyModule_Create(&definition);
}
