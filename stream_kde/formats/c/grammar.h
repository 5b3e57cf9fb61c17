/* The forms of a type and the traits of a member, as registry/grammar.py numbers them. */

#include "scan.h"

enum {
    UNKNOWN_FORM, /* left to Python wherever it occurs */
    NOTHING,
    TRUTH,
    FLOAT,
    DOUBLE,
    ZIGZAG,
    STRING,
    BYTES, /* of `size`, or else of a size that comes first */
    SCALED, /* the same, holding a decimal of `scale` */
    ENUM,
    RECORD,
    MAP,
    /* Avro's alone. */
    ARRAY,
    UNION,
    /* Protobuf's alone. An integer has `size` bytes. */
    VARINT,
    UNSIGNED_VARINT,
    FIXED,
    UNSIGNED_FIXED,
    WRAPPER,
    OPAQUE_RECORD,
};

enum { REPEATED = 1, OPTIONAL = 2, REQUIRED = 4 };

static inline bool put_member_name(Scan *scan, Mode object, const Member *member, Mode *mode)
{
    return put_name(scan, object, TEXT, scan->member_names + member->name_start, (size_t)member->name_size, mode);
}

static inline Item symbol_item(const Scan *scan, const Member *symbol)
{
    return (Item){SYMBOL, {.integer = symbol - scan->members}};
}
