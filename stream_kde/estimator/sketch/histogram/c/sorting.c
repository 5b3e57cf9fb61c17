/* A stable sort by the keys' leading bits. */

#include "module.h"

#define MOST_BITS 14 /* that one pass sorts by */
#define FEW 24       /* entries, which are left to insertion */

Keyed *new_keyed(Call *call, Py_ssize_t size)
{
    if (size > INT32_MAX / 8 && !PyErr_Occurred())
        PyErr_NoMemory();
    return (Keyed *)new_ordinals(call, PyErr_Occurred() ? 0 : 4 * size + (1 << MOST_BITS) / 2).at;
}

/* Leaves each entry fewer than FEW places from its own. Each level of the recursion takes five bits or more. */
static void distribute(Keyed *entries, Py_ssize_t size, Keyed *spare, uint32_t *starts)
{
    uint64_t low = UINT64_MAX, high = 0;
    for (Py_ssize_t i = 0; i < size; i++) {
        low = entries[i].key < low ? entries[i].key : low;
        high = entries[i].key > high ? entries[i].key : high;
    }
    if (low == high)
        return;
    int bits = bit_length((uint64_t)size) + 2, shift = bit_length(high - low) - (bits < MOST_BITS ? bits : MOST_BITS);
    shift = shift > 0 ? shift : 0;
    size_t buckets = (size_t)((high - low) >> shift) + 1;
    memset(starts, 0, buckets * sizeof *starts);
    for (Py_ssize_t i = 0; i < size; i++)
        starts[((spare[i] = entries[i]).key - low) >> shift]++;
    uint32_t before = 0, is_crowded = 0;
    for (size_t bucket = 0; bucket < buckets; bucket++) {
        uint32_t count = starts[bucket];
        starts[bucket] = before, before += count, is_crowded |= count > FEW;
    }
    for (Py_ssize_t i = 0; i < size; i++)
        entries[starts[(spare[i].key - low) >> shift]++] = spare[i];
    for (Py_ssize_t start = 0; is_crowded && shift && start + FEW < size; start++) {
        uint64_t bucket = (entries[start].key - low) >> shift;
        Py_ssize_t stop = start + FEW;
        while (stop < size && (entries[stop].key - low) >> shift == bucket)
            stop++;
        if (stop > start + FEW) {
            distribute(entries + start, stop - start, spare, starts);
            start = stop - 1;
        }
    }
}

void sort_keyed(Keyed *entries, Py_ssize_t size)
{
    if (size > FEW)
        distribute(entries, size, entries + size, (uint32_t *)(entries + 2 * size));
    for (Py_ssize_t i = 1; i < size; i++) {
        Keyed entry = entries[i];
        Py_ssize_t at = i;
        for (; at && entries[at - 1].key > entry.key; at--)
            entries[at] = entries[at - 1];
        entries[at] = entry;
    }
}
