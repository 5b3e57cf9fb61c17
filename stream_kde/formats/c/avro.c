/* Walks Avro by its writer's schema, to what registry/avro.py reads. */

#include "grammar.h"

static Cursor avro_value(Scan *scan, Cursor at, const Type *type, Mode mode);

/* To the start of the bytes, whose size is `*size`, or else comes first if that is negative. */
static Cursor sized_bytes(const Scan *scan, Cursor at, int64_t *size)
{
    if (*size < 0 && !(at = read_zigzag(at, scan->end, size)))
        return NULL;
    return 0 <= *size && *size <= scan->end - at ? at : NULL;
}

static Cursor avro_map_key(Scan *scan, Cursor at, Mode map, Mode *mode)
{
    int64_t size = -1;
    return (at = sized_bytes(scan, at, &size)) && put_name(scan, map, TEXT, at, (size_t)size, mode) ? at + size : NULL;
}

/* The entries of an array or a map, in blocks. A block with a negative count gives its size too. */
static Cursor avro_blocks(Scan *scan, Cursor at, const Type *type, Mode outer)
{
    const Type *entry = scan->types + scan->members[type->first_member].type;
    for (int64_t count, size; (at = read_zigzag(at, scan->end, &count)) && count;) {
        if (count < at - scan->end || count > scan->end - at ||
            (count < 0 && !(at = read_zigzag(at, scan->end, &size))))
            return NULL;
        for (int64_t left = count < 0 ? -count : count; left; left--) {
            Mode mode = outer;
            if ((type->form == MAP && !(at = avro_map_key(scan, at, outer, &mode))) ||
                !(at = avro_value(scan, at, entry, mode)))
                return NULL;
        }
    }
    return at;
}

static Cursor avro_fields(Scan *scan, Cursor at, const Type *type, Mode record)
{
    const Member *fields = scan->members + type->first_member;
    for (const Member *field = fields; at && field < fields + type->members; field++) {
        Mode mode;
        at = put_member_name(scan, record, field, &mode) ? avro_value(scan, at, scan->types + field->type, mode) : NULL;
    }
    return at;
}

static Cursor avro_scalar(const Scan *scan, Cursor at, const Type *type, Item *item)
{
    int64_t number, size = type->size;
    if (type->form == ZIGZAG || type->form == ENUM) {
        if (!(at = read_zigzag(at, scan->end, &number)) ||
            (type->form == ENUM && (number < 0 || number >= type->members)))
            return NULL;
        *item =
            type->form == ENUM ? symbol_item(scan, scan->members + type->first_member + number) : integer_item(number);
        return at;
    }
    if (!(at = sized_bytes(scan, at, &size)))
        return NULL;
    *item = plain_item(type->form == NOTHING ? NULL_ITEM : OTHER);
    if (type->form == TRUTH && *at <= 1)
        *item = boolean_item(*at);
    else if (type->form == FLOAT || type->form == DOUBLE)
        *item = binary_float_item(at, (int)size);
    else if (type->form == STRING)
        *item = span_item(scan, TEXT, at, at + size);
    else if (type->form == SCALED && decimal_number(at, (size_t)size, type->scale, &item->content.number))
        item->kind = DECIMAL;
    return at + size;
}

static Cursor avro_value(Scan *scan, Cursor at, const Type *type, Mode mode)
{
    Array array;
    Item item;
    int64_t branch;
    switch (type->form) {
    case UNION:
        if (!(at = read_zigzag(at, scan->end, &branch)) || branch < 0 || branch >= type->members)
            return NULL;
        return avro_value(scan, at, scan->types + scan->members[type->first_member + branch].type, mode);
    case RECORD:
    case MAP:
        if (!open_object(scan, mode))
            return NULL;
        at = (type->form == MAP ? avro_blocks : avro_fields)(scan, at, type, mode);
        return at && close_object(scan, mode) ? at : NULL;
    case ARRAY:
        at = open_array(scan, mode, &array) ? avro_blocks(scan, at, type, array.entries) : NULL;
        return at && close_array(scan, &array) ? at : NULL;
    case UNKNOWN_FORM:
        return NULL;
    default:
        return (at = avro_scalar(scan, at, type, &item)) && put_scalar(scan, mode, item) ? at : NULL;
    }
}

bool walk_avro(Scan *scan, Cursor at)
{
    return avro_value(scan, at, scan->types, TOP_LEVEL) == scan->end;
}
