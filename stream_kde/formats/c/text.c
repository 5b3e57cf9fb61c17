/* Walks JSON and line protocol. Each takes a part of what json_text.py and line_protocol.py take, and never more.
 *
 * A number or a word may be read past its record's end, though never past the zero byte after all the records. The
 * record then does not end where it should, and is left to Python.
 */

#include "numbers.h"

void prepare_text(void)
{
    prepare_numbers();
}

static inline Cursor read_word(Cursor at, const char *word)
{
    while (*word)
        if (*at++ != (unsigned char)*word++)
            return NULL;
    return at;
}

/* The first quote, backslash or control character. */
static ALWAYS_INLINE Cursor skip_plain_text(const Scan *scan, Cursor at)
{
#ifdef __SSE2__
    for (; at < scan->end && scan->data_end - at >= 16; at += 16) {
        __m128i bytes = _mm_loadu_si128((const void *)at);
        __m128i control = _mm_cmpeq_epi8(_mm_min_epu8(bytes, _mm_set1_epi8(' ' - 1)), bytes);
        __m128i quote = _mm_cmpeq_epi8(bytes, _mm_set1_epi8('"'));
        __m128i backslash = _mm_cmpeq_epi8(bytes, _mm_set1_epi8('\\'));
        int found = _mm_movemask_epi8(_mm_or_si128(control, _mm_or_si128(quote, backslash)));
        if (found)
            return at + __builtin_ctz(found);
    }
#endif
    while (at < scan->end && *at >= ' ' && *at != '"' && *at != '\\')
        at++;
    return at;
}

/* JSON. */

static inline Cursor skip_space(Cursor at)
{
    while (*at <= ' ' && (*at == ' ' || *at == '\n' || *at == '\r' || *at == '\t'))
        at++;
    return at;
}

static Cursor skip_escape(Cursor backslash)
{
    if (backslash[1] != 'u')
        return backslash[1] && strchr("\"\\/bfnrt", backslash[1]) ? backslash + 2 : NULL;
    for (int place = 2; place < 6; place++)
        if (!is_digit(backslash[place]) && (unsigned char)((backslash[place] | 0x20) - 'a') >= 6)
            return NULL;
    return backslash + 6;
}

/* From after an opening quote to the closing one. */
static ALWAYS_INLINE Cursor skip_string(const Scan *scan, Cursor at, Kind *kind)
{
    for (*kind = TEXT; *(at = skip_plain_text(scan, at)) != '"'; *kind = JSON_TEXT)
        if (at >= scan->end || *at != '\\' || !(at = skip_escape(at)))
            return NULL;
    return at;
}

/* Whether a name with escapes could be one that is wanted, in another spelling. */
static bool may_hide_a_name(Scan *scan, Cursor name, Cursor after)
{
    if (mode_of_name(scan, name, (size_t)(after - name)))
        return false;
    for (Cursor at = name; at < after; at++)
        if (read_word(at, "\\u00") && at[4] < '8')
            return true;
    return scan->any_escape_may_be_name;
}

static Cursor json_container(Scan *scan, Cursor at, Mode mode);

static ALWAYS_INLINE Cursor json_value(Scan *scan, Cursor at, Mode mode)
{
    Item item = {OTHER};
    if (is_digit(*at) || *at == '-') {
        at = mode ? read_number(scan, at, true, &item) : skip_number(scan, at);
    } else if (*at == '"') {
        Cursor start = at + 1;
        if (!(at = skip_string(scan, start, &item.kind)))
            return NULL;
        item = span_item(scan, item.kind, start, at++);
    } else if (*at == 'n' || *at == 'N') {
        item = plain_item(*at == 'n' ? NULL_ITEM : NOT_A_NUMBER);
        at = *at == 'n' ? read_word(at, "null") : read_word(at, "NaN");
    } else if (*at == 't' || *at == 'f') {
        item = boolean_item(*at == 't');
        at = *at == 't' ? read_word(at, "true") : read_word(at, "false");
    } else {
        return json_container(scan, at, mode);
    }
    return at && at <= scan->end && put_scalar(scan, mode, item) ? at : NULL;
}

static ALWAYS_INLINE Cursor json_members(Scan *scan, Cursor at, Mode mode)
{
    if (!open_object(scan, mode))
        return NULL;
    at = skip_space(at + 1);
    for (bool more = *at != '}'; more; at = skip_space(at + more)) {
        Kind kind;
        Mode member;
        Cursor name = at + 1;
        if (*at != '"' || !(at = skip_string(scan, name, &kind)))
            return NULL;
        if (kind == JSON_TEXT && mode && may_hide_a_name(scan, name, at))
            return NULL;
        if (!put_name(scan, mode, kind, name, (size_t)(at - name), &member) || *(at = skip_space(at + 1)) != ':')
            return NULL;
        if (!(at = json_value(scan, skip_space(at + 1), member)))
            return NULL;
        more = *(at = skip_space(at)) == ',';
    }
    return *at == '}' && close_object(scan, mode) ? at + 1 : NULL;
}

/* Most of a long record is only checked, which is compiled by itself. */
static Cursor json_object(Scan *scan, Cursor at, Mode mode)
{
    return mode ? json_members(scan, at, mode) : json_members(scan, at, 0);
}

static Cursor json_array(Scan *scan, Cursor at, Mode mode)
{
    Array array;
    if (!open_array(scan, mode, &array))
        return NULL;
    at = skip_space(at + 1);
    for (bool more = *at != ']'; more; at = skip_space(at + more)) {
        if (!(at = json_value(scan, at, array.entries)))
            return NULL;
        more = *(at = skip_space(at)) == ',';
    }
    return *at == ']' && close_array(scan, &array) ? at + 1 : NULL;
}

/* Connect's schema is most of a record, and mostly the same as the last record's, which has been checked. */
static Cursor json_document(Scan *scan, Cursor start, Mode mode)
{
    Span last = scan->last_document;
    bool is_same =
        last.size && scan->end - start >= last.size && memcmp(start, scan->data + last.start, last.size) == 0;
    Cursor after = is_same ? start + last.size : json_container(scan, start, 0);
    if (!after)
        return NULL;
    Item item = span_item(scan, DOCUMENT, start, after);
    scan->last_document = item.content.span;
    return put_scalar(scan, mode | SHOW_SCALAR, item) ? after : NULL;
}

static Cursor json_container(Scan *scan, Cursor at, Mode mode)
{
    if (at >= scan->end || (*at != '{' && *at != '['))
        return NULL;
    if (mode & SHOW_DOCUMENT)
        return json_document(scan, at, mode);
    return *at == '{' ? json_object(scan, at, mode) : json_array(scan, at, mode);
}

static bool is_object_on_one_line(Cursor start, Cursor after)
{
    return *start == '{' && !memchr(start, '\n', (size_t)(after - start));
}

/* One document, or an object on each line. */
bool walk_json(Scan *scan, Cursor start)
{
    for (bool several = false;; several = true) {
        Cursor after = json_value(scan, start, TOP_LEVEL);
        if (!after || after > scan->end || (several && !is_object_on_one_line(start, after)))
            return false;
        Cursor next = after + (after < scan->end && *after == '\r');
        if (next == scan->end)
            return true;
        if (*next++ != '\n')
            return false;
        if (next == scan->end)
            return true;
        if (!several && !is_object_on_one_line(start, after))
            return false;
        start = next;
    }
}

/* Line protocol. A point is an object with the members name, tags, fields and perhaps timestamp. */

/* A measurement's name, a key or a tag's text. Only a key ends at "=". */
static inline Cursor skip_line_word(const Scan *scan, Cursor start, bool is_key, Kind *kind)
{
    Cursor at = start;
    for (*kind = TEXT; at < scan->end && *at > ' ' && *at != ',' && !(is_key && *at == '='); at++) {
        if (*at == '\\' && (++at == scan->end || *at < ' '))
            return NULL;
        if (at > start && at[-1] == '\\')
            *kind = LINE_TEXT;
    }
    return at > start && at < scan->end ? at : NULL;
}

static Cursor line_text(Scan *scan, Cursor start, Mode mode)
{
    Kind kind;
    Cursor after = skip_line_word(scan, start, false, &kind);
    return after && put_scalar(scan, mode, span_item(scan, kind, start, after)) ? after : NULL;
}

static Cursor line_integer(const Scan *scan, Cursor start, Item *item)
{
    uint64_t digits = 0;
    Cursor first = start + (*start == '-'), after = append_digits(first, &digits);
    *item = whole_number(digits, after - first, first > start);
    return after > first && after - first <= MOST_DIGITS && after <= scan->end ? after : NULL;
}

static Cursor line_field(Scan *scan, Cursor start, Mode mode)
{
    Item item;
    Cursor at;
    if (*start == '"') {
        if (*(at = skip_plain_text(scan, start + 1)) != '"')
            return NULL;
        item = span_item(scan, TEXT, start + 1, at++);
    } else if ((*start | 0x20) == 't' || (*start | 0x20) == 'f') {
        item = boolean_item((*start | 0x20) == 't');
        at = read_word(start + 1, item.content.number ? "rue" : "alse");
        at = at ? at : start + 1;
    } else if ((at = line_integer(scan, start, &item)) && at < scan->end &&
               (*at == 'i' || (*at == 'u' && *start != '-'))) {
        at++;
    } else {
        at = read_number(scan, start, false, &item);
    }
    return at && at <= scan->end && put_scalar(scan, mode, item) ? at : NULL;
}

static bool put_fixed_name(Scan *scan, const char *name, Mode *mode)
{
    return put_name(scan, TOP_LEVEL, TEXT, (Cursor)name, strlen(name), mode);
}

/* The tags or the fields: each key=value after `first` or a comma. */
static ALWAYS_INLINE Cursor line_members(Scan *scan, Cursor at, const char *name, char first,
                                         Cursor (*read_value)(Scan *, Cursor, Mode))
{
    Mode mode, member;
    if (!put_fixed_name(scan, name, &mode) || !open_object(scan, mode))
        return NULL;
    for (char before = first; at < scan->end && *at == before; before = ',') {
        Kind kind;
        Cursor key = at + 1;
        if (!(at = skip_line_word(scan, key, true, &kind)) || *at != '=' ||
            (kind != TEXT && scan->any_escape_may_be_name))
            return NULL;
        if (!put_name(scan, mode, kind, key, (size_t)(at - key), &member) || !(at = read_value(scan, at + 1, member)))
            return NULL;
    }
    return close_object(scan, mode) ? at : NULL;
}

static Cursor line_point(Scan *scan, Cursor at)
{
    Mode mode;
    Item timestamp;
    /* It could be a comment or a byte-order mark. */
    if (*at == '#' || *at >= 0x80 || !open_object(scan, TOP_LEVEL) || !put_fixed_name(scan, "name", &mode))
        return NULL;
    if (!(at = line_text(scan, at, mode)) || !(at = line_members(scan, at, "tags", ',', line_text)))
        return NULL;
    if (*at != ' ' || !(at = line_members(scan, at, "fields", ' ', line_field)))
        return NULL;
    if (at < scan->end && *at == ' ') {
        if (!(at = line_integer(scan, at + 1, &timestamp)) || !put_fixed_name(scan, "timestamp", &mode))
            return NULL;
        if (!put_scalar(scan, mode, timestamp))
            return NULL;
    }
    return close_object(scan, TOP_LEVEL) ? at : NULL;
}

bool walk_lines(Scan *scan, Cursor at)
{
    do {
        if (!(at = line_point(scan, at)) || (at < scan->end && *at++ != '\n'))
            return false;
    } while (at < scan->end);
    return true;
}
