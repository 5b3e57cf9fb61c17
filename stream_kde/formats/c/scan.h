/* What the walkers of all formats share: how a record becomes a shape and items. events/columnar/__init__.py has the
 * theory, and events/columnar/items.py and shapes.py read what is written here.
 *
 * A walker returns NULL or false for a record that it is in any doubt about. Python's readers then get that record.
 */

#pragma once
#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define ALWAYS_INLINE inline __attribute__((always_inline))

#define DEEPEST 48                         /* twice this is within the limit of Python's readers */
#define LONGEST_TEXT 1024                  /* bytes; a longer one is of no use as an item */
#define LONGEST_SHAPE (256 * 1024)         /* bytes */
#define LARGEST_EXACT (INT64_C(1) << 53)   /* of the integers that a double holds */

typedef const unsigned char *Cursor;

/* The kinds of item, and what an item's content is. */
typedef enum {
    NUMBER,       /* finite */
    NULL_ITEM,    /* NaN */
    NOT_A_NUMBER, /* NaN */
    DECIMAL,      /* the nearest double */
    BOOLEAN,      /* 0.0 or 1.0 */
    INTEGER,      /* one that a double cannot hold */
    SYMBOL,       /* an enum's, as the index of its member in the grammar */
    TEXT,         /* a span of UTF-8 */
    JSON_TEXT,    /* a span with JSON's escapes */
    LINE_TEXT,    /* a span with line protocol's escapes */
    DOCUMENT,     /* a span of JSON */
    OTHER,        /* left to Python */
} Kind;

typedef struct {
    uint32_t start, size;
} Span;

typedef union {
    double number;
    int64_t integer;
    uint64_t bits;
    Span span;
} Content;

typedef struct {
    Kind kind;
    Content content;
} Item;

/* What to keep of a member. With none of these it is only checked. */
enum {
    KEEP = 1,
    SHOW_NULL = 2,     /* whether it is null is part of the shape */
    SHOW_SCALAR = 4,   /* so is any scalar but a number */
    SHOW_DOCUMENT = 8, /* so is all of an array or object */
    ALL_MEMBERS = 16,  /* members are kept whatever their names, at any depth */
    PAIRS = 32,        /* it is within what may be an array of {"key": ..., "value": ...} */
    IN_ARRAY = 64,
};
typedef unsigned Mode;
#define TOP_LEVEL (KEEP | SHOW_SCALAR)

/* A shape's tokens, beside brackets and shown items. One of those is its kind, its size in four bytes, and its bytes. */
#define SLOT '?'
#define ARRAY_SLOT '*'

/* A bytearray that grows. */
typedef struct {
    PyObject *array;
    unsigned char *bytes;
    size_t size, capacity;
} Buffer;

/* Numbers distinct spans of one run of bytes, in order of first use. */
typedef struct {
    Buffer spans;
    uint32_t *places; /* each is a span's number plus one, or 0 */
    size_t mask;
} Table;

/* An Avro or Protobuf schema, as registry/grammar.py packs it. The root is the first type. */
typedef struct {
    int32_t form, first_member, members, size, scale;
} Type;

typedef struct {
    int32_t type, name_start, name_size, number, traits, oneof;
} Member;

typedef struct {
    Span spelling;
    Mode mode;
} Name;

typedef struct {
    Cursor data, data_end; /* all the records, with a zero byte after them */
    Cursor end;            /* of this record */
    int depth;

    Cursor spellings; /* of the names to keep */
    Table names;
    Cursor modes;               /* of each name */
    uint64_t name_sizes[256];   /* by first byte, a bit for each size modulo 64 */
    Name last_names[256];       /* by first byte, the last that was found */
    bool any_escape_may_be_name;

    const Type *types;
    const Member *members;
    Cursor member_names;

    Buffer shapes, kinds, contents;
    Buffer slots;       /* the index of each slot's first item */
    size_t shape_start; /* of this record's */
    size_t loose;       /* scalars so far in the innermost array */
    Span last_document;
} Scan;

bool grow(Buffer *buffer, size_t more);
int64_t find_span(const Table *table, Cursor bytes, Cursor text, size_t size);
bool decimal_number(Cursor bytes, size_t size, int scale, double *number);
double iso_seconds(Cursor at, size_t size);
double base64_number(Cursor at, size_t size, int scale);
void prepare_table(uint64_t seed);
int64_t number_span(Table *table, Cursor bytes, Span span);
bool number_spans(Table *table, Cursor bytes, const int64_t *starts, const int64_t *sizes, Py_ssize_t count,
                  int64_t *numbers);
void free_table(Table *table);

void prepare_text(void);
bool walk_json(Scan *scan, Cursor at);
bool walk_lines(Scan *scan, Cursor at);
bool walk_avro(Scan *scan, Cursor at);
bool walk_protobuf(Scan *scan, Cursor at);
PyObject *split_batches(PyObject *module, PyObject *arguments);

static inline bool is_digit(unsigned char byte)
{
    return (unsigned char)(byte - '0') < 10;
}

/* Seven bits a byte, lowest first, as in Kafka, Avro and Protobuf. */
static inline Cursor read_varint(Cursor at, Cursor end, uint64_t *number)
{
    *number = 0;
    for (int shift = 0; at < end && (shift < 63 || *at <= 1); shift += 7) {
        *number |= (uint64_t)(*at & 0x7F) << shift;
        if (*at++ < 0x80)
            return at;
    }
    return NULL;
}

static inline int64_t from_zigzag(uint64_t number)
{
    return (int64_t)(number >> 1) ^ -(int64_t)(number & 1);
}

static inline Cursor read_zigzag(Cursor at, Cursor end, int64_t *number)
{
    uint64_t bits;
    at = read_varint(at, end, &bits);
    *number = from_zigzag(bits);
    return at;
}

static inline uint64_t little_endian(Cursor at, int size)
{
    uint64_t number = 0;
    for (int place = 0; place < size; place++)
        number |= (uint64_t)at[place] << 8 * place;
    return number;
}

static ALWAYS_INLINE bool append(Buffer *buffer, const void *bytes, size_t size)
{
    if (buffer->size + size > buffer->capacity && !grow(buffer, size))
        return false;
    memcpy(buffer->bytes + buffer->size, bytes, size);
    buffer->size += size;
    return true;
}

#define SHORT_TEXT 16 /* bytes */

/* All the bytes of a short text, some of them twice. The way to read them with hardly a branch is wyhash's. */
typedef struct {
    uint64_t first, second;
} Words;

static inline Words words_of(Cursor text, size_t size)
{
    uint32_t parts[4];
    if (size < sizeof *parts)
        return (Words){size ? text[0] << 16 | text[size / 2] << 8 | text[size - 1] : 0, 0};
    size_t inner = size / 8 * sizeof *parts, last = size - sizeof *parts;
    memcpy(parts, text, sizeof *parts), memcpy(parts + 1, text + inner, sizeof *parts);
    memcpy(parts + 2, text + last - inner, sizeof *parts), memcpy(parts + 3, text + last, sizeof *parts);
    return (Words){(uint64_t)parts[0] << 32 | parts[1], (uint64_t)parts[2] << 32 | parts[3]};
}

static inline bool are_same_words(Words one, Words other)
{
    return !((one.first ^ other.first) | (one.second ^ other.second));
}

static inline bool are_equal(Cursor first, Cursor second, size_t size)
{
    if (size > SHORT_TEXT)
        return memcmp(first, second, size) == 0;
    return are_same_words(words_of(first, size), words_of(second, size));
}

/* Most texts are too short to be worth a call. */
static inline void copy_text(unsigned char *to, Cursor text, size_t size)
{
    const size_t part = sizeof(uint32_t), inner = size / 8 * part, last = size - part;
    if (size < part || size > SHORT_TEXT) {
        memcpy(to, text, size);
        return;
    }
    memcpy(to, text, part), memcpy(to + inner, text + inner, part);
    memcpy(to + last - inner, text + last - inner, part), memcpy(to + last, text + last, part);
}

/* Items. */

static inline Item plain_item(Kind kind)
{
    return (Item){kind, {.number = NAN}};
}

static inline Item boolean_item(bool truth)
{
    return (Item){BOOLEAN, {.number = truth}};
}

static inline Item integer_item(int64_t integer)
{
    bool exact = -LARGEST_EXACT <= integer && integer <= LARGEST_EXACT;
    return exact ? (Item){NUMBER, {.number = (double)integer}} : (Item){INTEGER, {.integer = integer}};
}

/* From IEEE 754's four or eight bytes. */
static inline Item binary_float_item(Cursor at, int size)
{
    Content content = {.bits = little_endian(at, size)};
    if (size == sizeof(float)) {
        float single;
        memcpy(&single, &(uint32_t){(uint32_t)content.bits}, sizeof single);
        content.number = single;
    }
    return isfinite(content.number) ? (Item){NUMBER, content}
                                    : plain_item(isnan(content.number) ? NOT_A_NUMBER : OTHER);
}

static inline Item span_item(const Scan *scan, Kind kind, Cursor start, Cursor after)
{
    if (kind != DOCUMENT && after - start > LONGEST_TEXT)
        return plain_item(OTHER);
    return (Item){kind, {.span = {(uint32_t)(start - scan->data), (uint32_t)(after - start)}}};
}

/* Writing a shape and its items. */

static inline bool put_token(Scan *scan, char token)
{
    return append(&scan->shapes, &token, 1);
}

static ALWAYS_INLINE bool show_bytes(Scan *scan, Kind kind, const void *bytes, uint32_t size)
{
    size_t used = scan->shapes.size, whole = 1 + sizeof size + size;
    if (used - scan->shape_start + size >= LONGEST_SHAPE)
        return false;
    if (used + whole > scan->shapes.capacity && !grow(&scan->shapes, whole))
        return false;
    unsigned char *to = scan->shapes.bytes + used;
    scan->shapes.size = used + whole;
    *to = (unsigned char)kind;
    memcpy(to + 1, &size, sizeof size);
    copy_text(to + 1 + sizeof size, bytes, size);
    return true;
}

static inline bool show_item(Scan *scan, Item item)
{
    if (item.kind == NOT_A_NUMBER || item.kind == OTHER)
        return false;
    if (item.kind >= TEXT)
        return show_bytes(scan, item.kind, scan->data + item.content.span.start, item.content.span.size);
    return show_bytes(scan, item.kind, &item.content, sizeof item.content);
}

static inline bool is_shown(Mode mode, Kind kind)
{
    if (kind == NULL_ITEM || kind == NOT_A_NUMBER)
        return mode & (SHOW_NULL | SHOW_SCALAR);
    return mode & SHOW_SCALAR && kind != NUMBER && kind != DECIMAL && kind != INTEGER;
}

static inline bool put_slot(Scan *scan, size_t first_item)
{
    return append(&scan->slots, &(int64_t){(int64_t)first_item}, sizeof(int64_t));
}

static ALWAYS_INLINE bool put_scalar(Scan *scan, Mode mode, Item item)
{
    if (!mode)
        return true;
    if (mode & IN_ARRAY)
        scan->loose++;
    else if (!put_slot(scan, scan->kinds.size))
        return false;
    else if (!(is_shown(mode, item.kind) ? show_item(scan, item) : put_token(scan, SLOT)))
        return false;
    return append(&scan->kinds, &(uint8_t){item.kind}, 1) &&
           append(&scan->contents, &item.content, sizeof item.content);
}

/* Whether an array or object may start here. Only JSON can show one whole, and does so before it comes to this. */
static inline bool descend(Scan *scan, Mode mode, char bracket)
{
    return ++scan->depth <= DEEPEST && !(mode & SHOW_DOCUMENT) && (!mode || put_token(scan, bracket));
}

static inline bool open_object(Scan *scan, Mode mode)
{
    return descend(scan, mode, '{');
}

static inline bool close_object(Scan *scan, Mode mode)
{
    scan->depth--;
    return !mode || put_token(scan, '}');
}

/* The mode of a name that the settings have, or 0. */
static ALWAYS_INLINE Mode mode_of_name(Scan *scan, Cursor name, size_t size)
{
    if (!size || !(scan->name_sizes[*name] >> size % 64 & 1))
        return 0;
    Name *last = scan->last_names + *name;
    if (last->spelling.size != size || !are_equal(scan->spellings + last->spelling.start, name, size)) {
        int64_t number = find_span(&scan->names, scan->spellings, name, size);
        if (number < 0)
            return 0;
        *last = (Name){((const Span *)scan->names.spans.bytes)[number], scan->modes[number]};
    }
    return last->mode;
}

/* Starts a member of an object, and gives its mode. */
static ALWAYS_INLINE bool put_name(Scan *scan, Mode object, Kind kind, Cursor name, size_t size, Mode *mode)
{
    if (!object)
        return *mode = 0, true;
    *mode = mode_of_name(scan, name, size);
    if (object & ALL_MEMBERS)
        *mode |= KEEP | ALL_MEMBERS;
    if (object & PAIRS)
        *mode |= KEEP | PAIRS | SHOW_NULL | (size == 3 && memcmp(name, "key", 3) == 0 ? SHOW_SCALAR : 0);
    return !*mode || show_bytes(scan, kind, name, (uint32_t)size);
}

/* An array has only scalars, which share a slot, or none. */
typedef struct {
    Mode entries;
    size_t shape_size, first_item, outer_loose;
} Array;

static inline bool open_array(Scan *scan, Mode mode, Array *array)
{
    if (!descend(scan, mode, '['))
        return false;
    /* A path can go on through an array of pairs, and each step that has another after it shows nulls. */
    bool may_be_pairs = mode & SHOW_NULL;
    Mode entries = KEEP | IN_ARRAY | (mode & (ALL_MEMBERS | PAIRS)) | (may_be_pairs ? PAIRS : 0);
    *array = (Array){mode ? entries : 0, scan->shapes.size, scan->kinds.size, scan->loose};
    scan->loose = 0;
    return true;
}

static inline bool close_array(Scan *scan, const Array *array)
{
    bool has_scalars = scan->loose, has_others = scan->shapes.size > array->shape_size;
    scan->loose = array->outer_loose;
    scan->depth--;
    if (has_scalars && (has_others || !put_token(scan, ARRAY_SLOT) || !put_slot(scan, array->first_item)))
        return false;
    return !array->entries || put_token(scan, ']');
}
