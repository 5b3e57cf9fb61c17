/* Walks Protobuf by its writer's schema, to what registry/protobuf.py reads.
 *
 * It takes what serialisers write: known fields, each once or in one run, and one choice of a oneof.
 */

#include "grammar.h"

#define MOST_FIELDS 256

enum { WIRE_VARINT = 0, WIRE_EIGHT_BYTES = 1, WIRE_SIZED = 2, WIRE_FOUR_BYTES = 5 };

typedef struct {
    Cursor start, end;
} Bytes;

/* A field's value is a varint, a fixed number of bytes, or what follows a size. */
typedef struct {
    uint64_t number;
    int wire;
    Bytes value;
} Field;

static const unsigned char ZEROS[8];

static bool proto_message(Scan *scan, Bytes bytes, const Type *type, Mode mode);

static int wire_of(const Type *type)
{
    switch (type->form) {
    case TRUTH:
    case ZIGZAG:
    case ENUM:
    case VARINT:
    case UNSIGNED_VARINT:
        return WIRE_VARINT;
    case FLOAT:
    case DOUBLE:
    case FIXED:
    case UNSIGNED_FIXED:
        return type->size == 4 ? WIRE_FOUR_BYTES : WIRE_EIGHT_BYTES;
    default:
        return WIRE_SIZED;
    }
}

/* Takes a value off the front of `rest`. */
static inline bool next_value(Bytes *rest, int wire, Bytes *value)
{
    Cursor at = rest->start;
    uint64_t size = wire == WIRE_FOUR_BYTES ? 4 : 8;
    if (wire == WIRE_VARINT || wire == WIRE_SIZED) {
        if (!(at = read_varint(at, rest->end, &size)) || (wire == WIRE_SIZED && at - rest->start > 4))
            return false;
    } else if (wire != WIRE_FOUR_BYTES && wire != WIRE_EIGHT_BYTES) {
        return false;
    }
    if (wire != WIRE_VARINT && size > (uint64_t)(rest->end - at))
        return false;
    *value = wire == WIRE_VARINT ? (Bytes){rest->start, at} : (Bytes){at, at + size};
    rest->start = value->end;
    return true;
}

static inline bool next_field(Bytes *rest, Field *field)
{
    uint64_t tag;
    Cursor at = read_varint(rest->start, rest->end, &tag);
    if (!at || at - rest->start > 4)
        return false;
    field->number = tag >> 3;
    field->wire = tag & 7;
    rest->start = at;
    return next_value(rest, field->wire, &field->value);
}

static bool is_utf8(Bytes text)
{
    unsigned char any = 0;
    for (Cursor at = text.start; at < text.end; at++)
        any |= *at;
    if (any < 0x80)
        return true;
    PyObject *decoded = PyUnicode_DecodeUTF8((const char *)text.start, text.end - text.start, NULL);
    PyErr_Clear();
    Py_XDECREF(decoded);
    return decoded != NULL;
}

/* The search starts at `first`, and goes round. */
static const Member *member_numbered(const Scan *scan, const Type *type, int64_t number, int first)
{
    const Member *members = scan->members + type->first_member;
    for (int tried = 0, place = first; tried < type->members; tried++, place++) {
        place = place < type->members ? place : 0;
        if (members[place].number == number)
            return members + place;
    }
    return NULL;
}

static Item proto_integer(const Type *type, uint64_t bits)
{
    if (type->size == 4)
        bits = (uint32_t)bits;
    if (type->form == ZIGZAG)
        return integer_item(from_zigzag(bits));
    if (type->form == UNSIGNED_VARINT || type->form == UNSIGNED_FIXED)
        return bits > INT64_MAX ? plain_item(OTHER) : integer_item((int64_t)bits);
    return integer_item(type->size == 4 ? (int32_t)bits : (int64_t)bits);
}

static bool proto_value(Scan *scan, Bytes value, const Type *type, Mode mode)
{
    uint64_t bits = 0;
    const Member *symbol;
    if (wire_of(type) == WIRE_VARINT)
        read_varint(value.start, value.end, &bits);
    switch (type->form) {
    case TRUTH:
        return put_scalar(scan, mode, boolean_item(bits));
    case FLOAT:
    case DOUBLE:
        return put_scalar(scan, mode, binary_float_item(value.start, type->size));
    case FIXED:
    case UNSIGNED_FIXED:
        return put_scalar(scan, mode, proto_integer(type, little_endian(value.start, type->size)));
    case ZIGZAG:
    case VARINT:
    case UNSIGNED_VARINT:
        return put_scalar(scan, mode, proto_integer(type, bits));
    case ENUM:
        return (symbol = member_numbered(scan, type, (int64_t)bits, 0)) &&
               put_scalar(scan, mode, symbol_item(scan, symbol));
    case STRING:
        return is_utf8(value) && put_scalar(scan, mode, span_item(scan, TEXT, value.start, value.end));
    case BYTES:
        return put_scalar(scan, mode, plain_item(OTHER));
    case OPAQUE_RECORD:
        return !(mode & SHOW_NULL) && proto_message(scan, value, type, 0) && put_scalar(scan, mode, plain_item(OTHER));
    case RECORD:
    case WRAPPER:
        return proto_message(scan, value, type, mode);
    default:
        return false;
    }
}

/* A field that is not repeated, from all of its bytes. Unless it can be unset, none stand for zero or empty. */
static bool proto_single(Scan *scan, Bytes bytes, const Member *member, Mode mode)
{
    const Type *type = scan->types + member->type;
    Field field;
    if (bytes.start < bytes.end) {
        bool is_one =
            next_field(&bytes, &field) && bytes.start == bytes.end && field.number == (uint64_t)member->number;
        return is_one && field.wire == wire_of(type) && proto_value(scan, field.value, type, mode);
    }
    if (member->traits & (OPTIONAL | REQUIRED))
        return !(member->traits & REQUIRED) && put_scalar(scan, mode, plain_item(NULL_ITEM));
    Bytes zero = wire_of(type) == WIRE_SIZED ? (Bytes){scan->data, scan->data} : (Bytes){ZEROS, ZEROS + sizeof ZEROS};
    return !mode || proto_value(scan, zero, type, mode);
}

static bool proto_repeated(Scan *scan, Bytes bytes, const Type *type, Mode mode)
{
    Array array;
    if (!open_array(scan, mode, &array))
        return false;
    for (Field field; bytes.start < bytes.end;) {
        if (!next_field(&bytes, &field))
            return false;
        if (field.wire == wire_of(type)) {
            if (!proto_value(scan, field.value, type, array.entries))
                return false;
        } else if (field.wire == WIRE_SIZED) { /* packed */
            for (Bytes value; field.value.start < field.value.end;)
                if (!next_value(&field.value, wire_of(type), &value) || !proto_value(scan, value, type, array.entries))
                    return false;
        } else {
            return false;
        }
    }
    return close_array(scan, &array);
}

/* Each entry is a message with a text for field 1, and then the value. A map has no order, so its shape says "(". */
static bool proto_map(Scan *scan, Bytes bytes, const Type *type, Mode map)
{
    if (!descend(scan, map, '('))
        return false;
    for (Field entry, key; bytes.start < bytes.end;) {
        Mode mode;
        if (!type->members || !next_field(&bytes, &entry) || entry.wire != WIRE_SIZED ||
            !next_field(&entry.value, &key))
            return false;
        if (key.number != 1 || key.wire != WIRE_SIZED || !is_utf8(key.value))
            return false;
        if (!put_name(scan, map, TEXT, key.value.start, (size_t)(key.value.end - key.value.start), &mode))
            return false;
        if (!proto_single(scan, entry.value, scan->members + type->first_member, mode))
            return false;
    }
    return close_object(scan, map);
}

/* Where each of the type's fields lies in the message. */
static bool find_fields(const Scan *scan, Bytes bytes, const Type *type, Bytes *found)
{
    memset(found, 0, (size_t)type->members * sizeof *found);
    for (int place = 0; bytes.start < bytes.end;) {
        Cursor start = bytes.start;
        Field field;
        const Member *member;
        if (!next_field(&bytes, &field) || !(member = member_numbered(scan, type, (int64_t)field.number, place)))
            return false;
        place = (int)(member - scan->members) - type->first_member;
        if (found[place].start && found[place].end != start)
            return false;
        found[place] = (Bytes){found[place].start ? found[place].start : start, bytes.start};
    }
    return true;
}

static bool has_other_choice(const Member *members, int count, const Bytes *found, int place)
{
    for (int other = 0; members[place].oneof && other < count; other++)
        if (other != place && members[other].oneof == members[place].oneof && found[other].start)
            return true;
    return false;
}

static bool proto_message(Scan *scan, Bytes bytes, const Type *type, Mode message)
{
    const Member *members = scan->members + type->first_member;
    if (type->form == WRAPPER)
        return proto_single(scan, bytes, members, message);
    Bytes found[MOST_FIELDS];
    if (type->members > MOST_FIELDS || !find_fields(scan, bytes, type, found) || !open_object(scan, message))
        return false;
    for (int place = 0; place < type->members; place++) {
        const Member *member = members + place;
        const Type *inner = scan->types + member->type;
        Mode mode;
        if (has_other_choice(members, type->members, found, place)) {
            if (found[place].start)
                return false;
        } else if (!put_member_name(scan, message, member, &mode)) {
            return false;
        } else if (member->traits & REPEATED) {
            if (!(inner->form == MAP ? proto_map : proto_repeated)(scan, found[place], inner, mode))
                return false;
        } else if (!proto_single(scan, found[place], member, mode)) {
            return false;
        }
    }
    return close_object(scan, message);
}

bool walk_protobuf(Scan *scan, Cursor at)
{
    return proto_value(scan, (Bytes){at, scan->end}, scan->types, TOP_LEVEL);
}
