/* The twins that place events in the terms of propensity/additive/. Each is defined there. */

#include "module.h"

#define GRADES 8

/* How many numbers lie strictly between the two. NaN lies nowhere. */
WIDE static int64_t count_between(const double *numbers, Py_ssize_t size, double low, double high)
{
    int64_t count = 0;
    for (Py_ssize_t i = 0; i < size; i++)
        count += (low < numbers[i]) & (numbers[i] < high);
    return count;
}

/* knots.py */
TWIN(crowd_between)
{
    Floats knots = floats(call), blocks = floats(call);
    double most_between = number(call), most_beyond = number(call), spare = number(call);
    REQUIRE(blocks.size > 0);
    Flags crowded = new_flags(call, blocks.size / blocks.width);
    REQUIRE(1);
    for (Py_ssize_t block = 0; block < crowded.size; block++) {
        const double *numbers = blocks.at + block * blocks.width;
        double all = (double)count_between(numbers, blocks.width, -INFINITY, INFINITY);
        crowded.at[block] = 0;
        for (Py_ssize_t next = 0; next <= knots.size; next++) {
            double low = next ? knots.at[next - 1] : -INFINITY, high = next < knots.size ? knots.at[next] : INFINITY;
            double share = next && next < knots.size ? most_between : most_beyond;
            crowded.at[block] |= (double)count_between(numbers, blocks.width, low, high) - spare > share * all;
        }
    }
    return Py_NewRef(crowded.object);
}

#define AT_ONCE 256 /* numbers, which stay in the cache */

/* The knots are few, so comparing each number with all of them is sooner than bisection. */
WIDE static void place_among(Floats knots, const double *restrict numbers, Py_ssize_t size, double *restrict places)
{
    double left[AT_ONCE], start[AT_ONCE], end[AT_ONCE];
    for (Py_ssize_t i = 0; i < size; i++)
        left[i] = 0;
    for (Py_ssize_t knot = 1; knot < knots.size - 1; knot++)
        for (Py_ssize_t i = 0; i < size; i++)
            left[i] += knots.at[knot] <= numbers[i] ? 1.0 : 0.0;
    for (Py_ssize_t i = 0, next = knots.size > 1; i < size; i++)
        start[i] = knots.at[(int)left[i]], end[i] = knots.at[(int)left[i] + next];
    for (Py_ssize_t i = 0; i < size; i++) {
        double along = (least(most(numbers[i], start[i]), end[i]) - start[i]) / (end[i] - start[i]);
        places[i] = numbers[i] == numbers[i] ? 1 + (left[i] + (along > 0 ? least(along, 1) : 0)) : 0;
    }
}

/* design.py */
WIDE TWIN(place_numbers)
{
    Floats knots = floats(call), numbers = floats(call);
    double start = number(call);
    Floats places = floats_to_change(call);
    Bytes grades = bytes_to_change(call);
    REQUIRE(knots.size > 0 && places.size == numbers.size && grades.size == numbers.size);
    double per_knot = (GRADES - 1) / (double)knots.size, own[AT_ONCE];
    for (Py_ssize_t first = 0; first < numbers.size; first += AT_ONCE) {
        Py_ssize_t size = numbers.size - first < AT_ONCE ? numbers.size - first : AT_ONCE;
        double *restrict place = places.at + first;
        uint8_t *restrict grade = grades.at + first;
        place_among(knots, numbers.at + first, size, own);
        for (Py_ssize_t i = 0; i < size; i++) {
            uint8_t its = (uint8_t)(int)(own[i] * per_knot + (1 - per_knot / 2)), before = grade[i];
            place[i] = own[i] + start, grade[i] = own[i] > 0 ? its : before;
        }
    }
    Py_RETURN_NONE;
}

/* design.py */
TWIN(place_categories)
{
    Bytes grade_of = bytes(call);
    Floats strata = floats(call);
    double start = number(call);
    Floats places = floats_to_change(call);
    Bytes grades = bytes_to_change(call);
    REQUIRE(grade_of.size > 0 && places.size == strata.size && grades.size == strata.size);
    for (Py_ssize_t i = 0; i < strata.size; i++) {
        Py_ssize_t own = (Py_ssize_t)(strata.at[i] < (double)grade_of.size ? most(strata.at[i], 0) : 0);
        places.at[i] = (double)own + start, grades.at[i] = grade_of.at[own];
    }
    Py_RETURN_NONE;
}

/* design.py */
WIDE TWIN(place_pairs)
{
    Bytes grades = bytes(call);
    Ints pairs = ints(call);
    double start = number(call);
    Floats places = floats_to_change(call);
    Py_ssize_t size = grades.width;
    REQUIRE(size > 0 && places.size == pairs.size / 2 * size && are_all_below(pairs, grades.size / size));
    for (Py_ssize_t pair = 0; pair < pairs.size / 2; pair++, start += GRADES * GRADES) {
        const uint8_t *first = grades.at + pairs.at[2 * pair] * size;
        const uint8_t *second = grades.at + pairs.at[2 * pair + 1] * size;
        double *restrict row = places.at + pair * size;
        for (Py_ssize_t i = 0; i < size; i++)
            row[i] = start + (first[i] * GRADES + second[i]);
    }
    Py_RETURN_NONE;
}

#define SLOT_BITS 14 /* so that few of a hash table's slots are taken */
#define SLOTS (1 << SLOT_BITS)

static inline size_t slot_of(double number)
{
    return key_of(number) * UINT64_C(0x9E3779B97F4A7C15) >> (64 - SLOT_BITS);
}

/* propensity/ids.py. Whether a number is among the ids cannot be predicted, so the usual path has no branch on that. */
TWIN(positions)
{
    Floats ids = floats(call), numbers = floats(call), listed = new_floats(call, ids.size + 1);
    Ints places = new_ints(call, numbers.size);
    REQUIRE(ids.size < SLOTS);
    uint16_t table[SLOTS] = {0};
    listed.at[0] = NAN;
    for (Py_ssize_t place = 1; place <= ids.size; place++) {
        size_t slot = slot_of(listed.at[place] = ids.at[place - 1]);
        while (table[slot])
            slot = (slot + 1) % SLOTS;
        table[slot] = (uint16_t)place;
    }
    for (Py_ssize_t i = 0; i < numbers.size; i++) {
        size_t slot = slot_of(numbers.at[i]);
        while ((table[slot] != 0) & (listed.at[table[slot]] != numbers.at[i]))
            slot = (slot + 1) % SLOTS;
        places.at[i] = table[slot];
    }
    return Py_NewRef(places.object);
}
