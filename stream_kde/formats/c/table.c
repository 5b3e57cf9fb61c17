/* Buffers that grow, and a hash table that numbers distinct spans of bytes. */

#include "scan.h"

#define FIRST_PLACES 64
#define ODD_MULTIPLIER UINT64_C(0x9E3779B97F4A7C15)

static uint64_t hash_seed; /* so that no producer can choose keys that collide */

void prepare_table(uint64_t seed)
{
    hash_seed = seed;
}

bool grow(Buffer *buffer, size_t more)
{
    size_t capacity = 2 * buffer->size + more + 64;
    if (!buffer->array && !(buffer->array = PyByteArray_FromStringAndSize(NULL, 0)))
        return false;
    if (PyByteArray_Resize(buffer->array, (Py_ssize_t)capacity) < 0)
        return false;
    buffer->bytes = (unsigned char *)PyByteArray_AsString(buffer->array);
    buffer->capacity = capacity;
    return true;
}

static inline uint64_t mix(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * ODD_MULTIPLIER;
    return hash ^ hash >> 32;
}

static inline uint64_t hash_of(Cursor text, size_t size)
{
    uint64_t hash = hash_seed + size, word;
    for (; size > SHORT_TEXT; text += sizeof word, size -= sizeof word)
        hash = mix(hash, *(uint64_t *)memcpy(&word, text, sizeof word));
    Words last = words_of(text, size);
    return mix(mix(hash, last.first), last.second);
}

/* Where the text is, or else where it would go. */
static inline uint32_t *place_of(const Table *table, Cursor bytes, Cursor text, size_t size)
{
    const Span *spans = (const Span *)table->spans.bytes;
    for (size_t place = hash_of(text, size);; place++) {
        uint32_t *entry = table->places + (place & table->mask);
        if (!*entry || (spans[*entry - 1].size == size && are_equal(bytes + spans[*entry - 1].start, text, size)))
            return entry;
    }
}

/* The number of a text among the table's spans of `bytes`, or -1. */
int64_t find_span(const Table *table, Cursor bytes, Cursor text, size_t size)
{
    return (int64_t)*place_of(table, bytes, text, size) - 1;
}

static bool widen(Table *table, Cursor bytes, size_t count)
{
    size_t places = table->places ? 2 * (table->mask + 1) : FIRST_PLACES;
    PyMem_Free(table->places);
    if (!(table->places = PyMem_Calloc(places, sizeof *table->places)))
        return PyErr_NoMemory(), false;
    table->mask = places - 1;
    for (size_t number = 0; number < count; number++) {
        Span span = ((const Span *)table->spans.bytes)[number];
        *place_of(table, bytes, bytes + span.start, span.size) = (uint32_t)number + 1;
    }
    return true;
}

/* The span's number, which is new unless one with the same bytes has one. -1 if there is no memory. */
int64_t number_span(Table *table, Cursor bytes, Span span)
{
    size_t count = table->spans.size / sizeof span;
    if (4 * count >= table->mask && !widen(table, bytes, count))
        return -1;
    uint32_t *entry = place_of(table, bytes, bytes + span.start, span.size);
    if (!*entry && append(&table->spans, &span, sizeof span))
        *entry = (uint32_t)count + 1;
    return (int64_t)*entry - 1;
}

/* The last short text that was numbered, of those with the same few bits of a quick hash. */
typedef struct {
    Words words;
    int32_t size, number;
} Recent;

#define RECENT_BITS 9

/* As `number_span`, with -1 for a negative size. A few short texts, such as categories, seldom need a search. */
bool number_spans(Table *table, Cursor bytes, const int64_t *starts, const int64_t *sizes, Py_ssize_t count,
                  int64_t *restrict numbers)
{
    Recent recents[1 << RECENT_BITS];
    memset(recents, -1, sizeof recents);
    for (Py_ssize_t at = 0; at < count; at++) {
        int64_t size = sizes[at];
        if (size < 0) {
            numbers[at] = -1;
            continue;
        }
        Words words = words_of(bytes + starts[at], size <= SHORT_TEXT ? (size_t)size : 0);
        Recent *recent = recents + ((words.first + 3 * words.second) * ODD_MULTIPLIER >> (64 - RECENT_BITS));
        if (size > SHORT_TEXT || size != recent->size || !are_same_words(words, recent->words)) {
            int64_t number = number_span(table, bytes, (Span){(uint32_t)starts[at], (uint32_t)size});
            if (number < 0)
                return false;
            *recent = (Recent){words, (int32_t)size, (int32_t)number};
        }
        numbers[at] = recent->number;
    }
    return true;
}

void free_table(Table *table)
{
    Py_XDECREF(table->spans.array);
    PyMem_Free(table->places);
}
