/* Numbers in JSON's grammar, as doubles that are rounded exactly as Python's float() rounds. */

#include "scan.h"
#include <float.h>

#define LONGEST_NUMBER 64 /* characters */
#define MOST_DIGITS 19    /* that always fit 64 bits */
#define MOST_PLACES 27    /* whose power of five does */

static const uint64_t TENS[] = {1e0, 1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7, 1e8,
                                1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16};

#ifdef __SIZEOF_INT128__

/* 10^-places lies less than one unit above leading[places] * 2^-shift[places]. */
static uint64_t leading[MOST_PLACES + 1];
static int shift[MOST_PLACES + 1];

static void prepare_numbers(void)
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

static void prepare_numbers(void) {}

/* Where one division of exact numbers is sure to round rightly. */
static inline int divide(uint64_t digits, int places, double *number)
{
    if (FLT_EVAL_METHOD != 0 || places > 16 || digits >> 53)
        return 0;
    *number = (double)digits / (double)TENS[places];
    return 1;
}

#endif

static inline Cursor append_digits(Cursor at, uint64_t *digits)
{
    for (; is_digit(*at); at++)
        *digits = 10 * *digits + (uint64_t)(*at - '0');
    return at;
}

#ifdef __SSE2__
/* How many of the next sixteen characters are digits, before any other. */
static inline int count_digits(Cursor at)
{
    __m128i shifted = _mm_add_epi8(_mm_loadu_si128((const void *)at), _mm_set1_epi8(-128 - '0' + 256));
    return __builtin_ctz(~_mm_movemask_epi8(_mm_cmplt_epi8(shifted, _mm_set1_epi8(-128 + 10))));
}
#endif

/* NULL unless there is at least one. */
static inline Cursor skip_digits(const Scan *scan, Cursor start)
{
    Cursor at = start;
#ifdef __SSE2__
    if (scan->data_end - at >= 16)
        at += count_digits(at);
#endif
    while (is_digit(*at))
        at++;
    return at > start ? at : NULL;
}

/* As `read_number`, for one that is not wanted. */
static inline Cursor skip_number(const Scan *scan, Cursor at)
{
    at += *at == '-';
    at = *at == '0' ? at + 1 : skip_digits(scan, at);
    if (at && *at == '.')
        at = skip_digits(scan, at + 1);
    return at && (*at | 0x20) == 'e' ? skip_digits(scan, at + 1 + (at[1] == '+' || at[1] == '-')) : at;
}

/* Up to sixteen at once, or none on other processors. The text must reach sixteen characters to either side. */
static inline Cursor append_sixteen(Cursor at, uint64_t *digits)
{
#if defined(__SSE2__) && defined(__x86_64__)
    static const int64_t KEEP[] = {0, 0, 0x0F0F0F0F0F0F0F0F, 0x0F0F0F0F0F0F0F0F};
    int count = count_digits(at);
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
static double read_slowly(Cursor first, Cursor after)
{
    char text[LONGEST_NUMBER + 1] = {0};
    if (after - first > LONGEST_NUMBER)
        return NAN;
    double size = PyOS_string_to_double(memcpy(text, first, (size_t)(after - first)), NULL, NULL);
    PyErr_Clear();
    return size >= 0 && isfinite(size) ? size : NAN;
}

static inline Item whole_number(uint64_t digits, Py_ssize_t length, bool negative)
{
    if (length > MOST_DIGITS || digits > INT64_MAX)
        return plain_item(OTHER);
    return integer_item(negative ? -(int64_t)digits : (int64_t)digits);
}

/* The position after the number, or NULL. With `integers`, one with no point or exponent stays whole. */
static ALWAYS_INLINE Cursor read_number(const Scan *scan, Cursor start, bool integers, Item *item)
{
    uint64_t negative = *start == '-', digits = 0;
    Cursor first = start + negative, at = append_digits(first, &digits);
    Py_ssize_t length = at - first, places = 0;
    if (length != 1 && (length == 0 || *first == '0'))
        return NULL;
    if (*at == '.') {
        Cursor fraction = ++at;
        if (at - scan->data >= 16 && scan->data_end - at >= 16)
            at = append_sixteen(at, &digits);
        at = append_digits(at, &digits);
        if (!(places = at - fraction))
            return NULL;
        if ((length += places) > MOST_DIGITS && *first == '0')
            length = places - (Py_ssize_t)strspn((const char *)fraction, "0");
    } else if (integers && (*at | 0x20) != 'e') {
        *item = whole_number(digits, length, negative);
        return at;
    }
    if ((*at | 0x20) == 'e') {
        uint64_t power = 0;
        Cursor sign = ++at, power_start = at + (*at == '+' || *at == '-');
        if ((at = append_digits(power_start, &power)) == power_start)
            return NULL;
        places = at - power_start > 3 ? -1 : *sign == '-' ? places + (Py_ssize_t)power : places - (Py_ssize_t)power;
    }
    *item = (Item){NUMBER};
    if (length > MOST_DIGITS || (size_t)places > MOST_PLACES || !divide(digits, (int)places, &item->content.number))
        if (isnan(item->content.number = read_slowly(first, at)))
            item->kind = OTHER;
    item->content.bits |= negative << 63;
    return at;
}
