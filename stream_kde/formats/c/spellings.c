/* Times and decimals, in their commonest spellings, with the same bits as times.py and envelopes.py give. */

#include "scan.h"
#include <float.h>

#define LARGEST_EXACT_POWER 22 /* of ten, in a double */
#define MOST_FRACTION_DIGITS 9
#define LONGEST_BASE64 24
#define DAYS_BEFORE_1970 719162 /* from the year 1 */

/* One division of exact numbers, which rounds rightly. */
static double divided(int64_t integer, int places)
{
    double power = 1;
    while (places--)
        power *= 10;
    return FLT_EVAL_METHOD == 0 ? (double)integer / power : NAN;
}

/* A big-endian two's-complement integer, over ten to the power of `scale`. */
bool decimal_number(Cursor bytes, size_t size, int scale, double *number)
{
    if (!size || size > LONGEST_BASE64 || scale < 0 || scale > LARGEST_EXACT_POWER)
        return false;
    int64_t integer = *bytes >= 0x80 ? -1 : 0;
    for (size_t place = 0; place < size; place++)
        if ((integer = 256 * integer + bytes[place]) < -LARGEST_EXACT || integer > LARGEST_EXACT)
            return false;
    return !isnan(*number = divided(integer, scale));
}

static int base64_digit(unsigned char letter)
{
    if ('A' <= letter && letter <= 'Z')
        return letter - 'A';
    if ('a' <= letter && letter <= 'z')
        return letter - 'a' + 26;
    return is_digit(letter) ? letter - '0' + 52 : letter == '+' ? 62 : letter == '/' ? 63 : -1;
}

/* The same in base64, or NaN. */
double base64_number(Cursor at, size_t size, int scale)
{
    unsigned char bytes[LONGEST_BASE64];
    size_t count = 0;
    uint32_t bits = 0, held = 0;
    double number;
    if (!size || size % 4 || size > LONGEST_BASE64)
        return NAN;
    size -= at[size - 1] != '=' ? 0 : at[size - 2] != '=' ? 1 : 2;
    for (size_t place = 0; place < size; place++) {
        int digit = base64_digit(at[place]);
        if (digit < 0)
            return NAN;
        bits = bits << 6 | (uint32_t)digit;
        if ((held += 6) >= 8)
            bytes[count++] = (unsigned char)(bits >> (held -= 8));
    }
    return decimal_number(bytes, count, scale, &number) ? number : NAN;
}

/* Past any limit on a part of a time, if they are not digits. */
static int two_digits(Cursor at)
{
    return is_digit(at[0]) && is_digit(at[1]) ? 10 * (at[0] - '0') + at[1] - '0' : 10000;
}

/* Of 2026-04-03, or NaN. */
static double days_since_1970(Cursor at)
{
    static const int DAYS_BEFORE[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    int year = 100 * two_digits(at) + two_digits(at + 2), month = two_digits(at + 5), day = two_digits(at + 8);
    if (at[4] != '-' || at[7] != '-' || year < 1 || year > 9999 || month < 1 || month > 12)
        return NAN;
    int leap = year % 4 == 0 && (year % 100 || year % 400 == 0), past = year - 1;
    if (day < 1 || day > DAYS_BEFORE[month] - DAYS_BEFORE[month - 1] + (leap && month == 2))
        return NAN;
    int in_year = DAYS_BEFORE[month - 1] + (leap && month > 2) + day - 1;
    return 365 * past + past / 4 - past / 100 + past / 400 + in_year - DAYS_BEFORE_1970;
}

/* Of nothing, Z, +01:00 or +0100, or NaN. */
static double zone_minutes(Cursor at, size_t size)
{
    if (size == 0 || (size == 1 && *at == 'Z'))
        return 0;
    if ((size != 5 && (size != 6 || at[3] != ':')) || (*at != '+' && *at != '-'))
        return NAN;
    int hours = two_digits(at + 1), minutes = two_digits(at + size - 2);
    return hours < 24 && minutes < 60 ? (*at == '-' ? -1 : 1) * (60 * hours + minutes) : NAN;
}

/* Unix seconds from 2026-04-03T09:30:00, perhaps with a fraction and a zone. NaN for any other text. */
double iso_seconds(Cursor at, size_t size)
{
    size_t place = sizeof "2026-04-03T09:30:00" - 1;
    if (size < place || (at[10] != 'T' && at[10] != ' ') || at[13] != ':' || at[16] != ':')
        return NAN;
    int hour = two_digits(at + 11), minute = two_digits(at + 14), places = 0;
    int64_t second = two_digits(at + 17);
    if (hour >= 24 || minute >= 60 || second >= 60)
        return NAN;
    if (place + 1 < size && at[place] == '.' && is_digit(at[place + 1]))
        for (place++; place < size && is_digit(at[place]) && places < MOST_FRACTION_DIGITS; places++)
            second = 10 * second + at[place++] - '0';
    double minutes = 60 * hour + minute - zone_minutes(at + place, size - place);
    return 86400 * days_since_1970(at) + (60 * minutes + divided(second, places));
}
