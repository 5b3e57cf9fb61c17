/* The functions that Python calls. Bytes come in one run, with arrays of 64-bit starts and sizes. The run is a `bytes`
 * object, which has a zero byte after it, or else a view whose last byte is zero and is in no span.
 */

#include "scan.h"

/* In one scan. A schema's names and defaults can come to far more than the records themselves. */
#define MOST_ITEMS (8 * 1024 * 1024)
#define MOST_SHAPE_BYTES (32 * 1024 * 1024)
#define USUAL_SHAPES 6 /* the first so many */

static bool (*const WALKERS[])(Scan *, Cursor) = {walk_json, walk_lines, walk_avro, walk_protobuf};

typedef struct {
    Cursor data;
    Py_ssize_t size, count;
    Py_buffer run, starts, sizes;
} Spans;

/* Converts (data, starts, sizes). Each span lies within the data, or has a negative size, which stands for none. */
static int as_spans(PyObject *given, void *address)
{
    Spans *spans = address;
    if (!given) {
        PyBuffer_Release(&spans->run);
        PyBuffer_Release(&spans->starts);
        PyBuffer_Release(&spans->sizes);
        return 0;
    }
    if (!PyArg_ParseTuple(given, "y*y*y*", &spans->run, &spans->starts, &spans->sizes))
        return 0;
    bool is_view = !spans->run.obj || !PyBytes_Check(spans->run.obj);
    spans->data = spans->run.buf;
    spans->size = spans->run.len - is_view;
    spans->count = spans->starts.len / (Py_ssize_t)sizeof(int64_t);
    const int64_t *starts = spans->starts.buf, *sizes = spans->sizes.buf;
    bool fit = spans->starts.len == spans->sizes.len && spans->size <= INT32_MAX && spans->size >= 0 &&
               spans->data[spans->size] == 0;
    for (Py_ssize_t at = 0; fit && at < spans->count; at++)
        fit = sizes[at] < 0 || (0 <= starts[at] && starts[at] <= spans->size - sizes[at]);
    if (fit)
        return Py_CLEANUP_SUPPORTED;
    PyErr_SetString(PyExc_ValueError, "the spans do not fit the data");
    return as_spans(NULL, spans);
}

static inline bool span_at(const Spans *spans, Py_ssize_t at, Span *span)
{
    int64_t size = ((const int64_t *)spans->sizes.buf)[at];
    *span = (Span){(uint32_t)((const int64_t *)spans->starts.buf)[at], (uint32_t)size};
    return size >= 0;
}

/* Gives up the buffer, as a bytearray of its size. */
static PyObject *finished(Buffer *buffer)
{
    PyObject *array = buffer->array;
    if (PyErr_Occurred() || PyByteArray_Resize(array, (Py_ssize_t)buffer->size) < 0)
        Py_CLEAR(array);
    return array;
}

/* Gives up the table, as a list of its spans' bytes. */
static PyObject *listed(Table *table, Cursor bytes)
{
    const Span *spans = (const Span *)table->spans.bytes;
    Py_ssize_t count = (Py_ssize_t)(table->spans.size / sizeof *spans);
    PyObject *list = PyErr_Occurred() ? NULL : PyList_New(count);
    for (Py_ssize_t at = 0; list && at < count; at++) {
        PyObject *text = PyBytes_FromStringAndSize((const char *)bytes + spans[at].start, spans[at].size);
        if (!text || PyList_SetItem(list, at, text) < 0)
            Py_CLEAR(list);
    }
    free_table(table);
    return list;
}

static bool learn_names(Scan *scan, const Spans *names, Py_ssize_t modes)
{
    Span span;
    scan->spellings = names->data;
    for (Py_ssize_t at = 0; at < names->count; at++) {
        if (at >= modes || !span_at(names, at, &span) || number_span(&scan->names, names->data, span) != at)
            return PyErr_SetString(PyExc_ValueError, "each name must come once, with its mode"), false;
        scan->name_sizes[names->data[span.start]] |= UINT64_C(1) << span.size % 64;
    }
    return true;
}

static inline bool is_shape(const Table *shapes, Cursor bytes, Span shape, int64_t number)
{
    Span known = ((const Span *)shapes->spans.bytes)[number];
    return known.size == shape.size && memcmp(bytes + known.start, bytes + shape.start, shape.size) == 0;
}

/* A shape can hold a whole schema, so it is compared with the likeliest before it is hashed. */
static int64_t number_shape(Table *shapes, Cursor bytes, Span shape, int64_t previous)
{
    if (previous >= 0 && is_shape(shapes, bytes, shape, previous))
        return previous;
    for (size_t number = 0; number < USUAL_SHAPES && number < shapes->spans.size / sizeof shape; number++)
        if (is_shape(shapes, bytes, shape, (int64_t)number))
            return (int64_t)number;
    return number_span(shapes, bytes, shape);
}

/* The number of the record's shape, or -1 with nothing kept of the record. */
static int64_t scan_record(Scan *scan, bool (*walk)(Scan *, Cursor), Span record, Table *shapes, int64_t previous)
{
    size_t items = scan->kinds.size, slots = scan->slots.size, known = shapes->spans.size;
    scan->end = scan->data + record.start + record.size;
    scan->depth = 0;
    scan->loose = 0;
    scan->shape_start = scan->shapes.size;
    int64_t number = -1;
    bool has_room = items < MOST_ITEMS && scan->shapes.size < MOST_SHAPE_BYTES;
    if (has_room && walk(scan, scan->data + record.start)) {
        Cursor bytes = scan->shapes.bytes;
        Span shape = {(uint32_t)scan->shape_start, (uint32_t)(scan->shapes.size - scan->shape_start)};
        number = shape.size >= LONGEST_SHAPE ? -1 : number_shape(shapes, bytes, shape, previous);
    }
    if (shapes->spans.size == known)
        scan->shapes.size = scan->shape_start;
    if (number < 0) {
        scan->kinds.size = items;
        scan->contents.size = items * sizeof(Content);
        scan->slots.size = slots;
    }
    return number;
}

#define USUAL_SLOTS 8 /* of a record, at most */

static PyObject *scan_records(PyObject *module, PyObject *arguments)
{
    Scan scan = {0};
    Spans records, names;
    Py_ssize_t walker, modes, unused;
    int any_escape;
    const char *types, *members;
    if (!PyArg_ParseTuple(arguments, "O&(O&y#p)(ny#y#y#)", as_spans, &records, as_spans, &names, &scan.modes, &modes,
                          &any_escape, &walker, &types, &unused, &members, &unused, &scan.member_names, &unused))
        return NULL;
    scan.data = records.data;
    scan.data_end = records.data + records.size;
    scan.any_escape_may_be_name = any_escape;
    scan.types = (const Type *)types;
    scan.members = (const Member *)members;

    Table shapes = {0};
    Buffer numbers = {0}, first_slots = {0};
    size_t each = (size_t)records.count * sizeof(int64_t), items = (size_t)(records.count + records.size / 16);
    bool ready = learn_names(&scan, &names, modes) && grow(&numbers, each) && grow(&first_slots, each) &&
                 grow(&scan.slots, USUAL_SLOTS * each) && grow(&scan.kinds, items) &&
                 grow(&scan.contents, items * sizeof(Content));
    ready = ready && put_scalar(&scan, KEEP, plain_item(NULL_ITEM));
    int64_t number = -1;
    for (Py_ssize_t at = 0; ready && at < records.count; at++) {
        Span record;
        append(&first_slots, &(int64_t){(int64_t)(scan.slots.size / sizeof(int64_t))}, sizeof(int64_t));
        number = span_at(&records, at, &record) ? scan_record(&scan, WALKERS[walker], record, &shapes, number) : -1;
        append(&numbers, &number, sizeof number);
        ready = number >= 0 || !PyErr_Occurred();
    }
    if (ready)
        put_slot(&scan, scan.kinds.size);
    PyObject *result =
        Py_BuildValue("NNNNNN", listed(&shapes, scan.shapes.bytes), finished(&numbers), finished(&first_slots),
                      finished(&scan.slots), finished(&scan.kinds), finished(&scan.contents));
    Py_XDECREF(scan.shapes.array);
    free_table(&scan.names);
    as_spans(NULL, &records);
    as_spans(NULL, &names);
    return result;
}

static PyObject *factorise(PyObject *module, PyObject *arguments)
{
    Spans spans;
    if (!PyArg_ParseTuple(arguments, "O&", as_spans, &spans))
        return NULL;
    Table table = {0};
    Buffer codes = {0};
    size_t size = (size_t)spans.count * sizeof(int64_t);
    if (grow(&codes, size) &&
        number_spans(&table, spans.data, spans.starts.buf, spans.sizes.buf, spans.count, (int64_t *)codes.bytes))
        codes.size = size;
    PyObject *distinct = listed(&table, spans.data);
    as_spans(NULL, &spans);
    return Py_BuildValue("NN", distinct, finished(&codes));
}

static PyObject *start_with(PyObject *module, PyObject *arguments)
{
    Spans spans;
    Cursor prefix;
    Py_ssize_t size;
    if (!PyArg_ParseTuple(arguments, "O&y#", as_spans, &spans, &prefix, &size))
        return NULL;
    Buffer flags = {0};
    bool ready = grow(&flags, (size_t)spans.count);
    for (Py_ssize_t at = 0; ready && at < spans.count; at++) {
        Span span;
        Py_ssize_t same = 0;
        if (span_at(&spans, at, &span) && span.size >= size)
            while (same < size && spans.data[span.start + same] == prefix[same])
                same++;
        flags.bytes[flags.size++] = same == size;
    }
    as_spans(NULL, &spans);
    return finished(&flags);
}

/* Times, or else decimals if there is a scale. */
static PyObject *read_spellings(PyObject *module, PyObject *arguments)
{
    Spans spans;
    int scale = 0;
    if (!PyArg_ParseTuple(arguments, "O&|i", as_spans, &spans, &scale))
        return NULL;
    bool are_times = PyTuple_Size(arguments) == 1;
    Buffer numbers = {0};
    bool ready = grow(&numbers, (size_t)spans.count * sizeof(double));
    for (Py_ssize_t at = 0; ready && at < spans.count; at++) {
        Span span;
        double number = NAN;
        if (span_at(&spans, at, &span)) {
            Cursor text = spans.data + span.start;
            number = are_times ? iso_seconds(text, span.size) : base64_number(text, span.size, scale);
        }
        append(&numbers, &number, sizeof number);
    }
    as_spans(NULL, &spans);
    return finished(&numbers);
}

static PyMethodDef methods[] = {
    {"split_batches", split_batches, METH_VARARGS,
     "split_batches(data, batch, record, stop, rows): fill the six rows with the records from that place on that\n"
     "start before `stop`. Gives their count, and the next batch's and record's places."},
    {"scan_records", scan_records, METH_VARARGS,
     "scan_records(spans, (names, modes, any_escape_may_be_name), (walker, types, members, member_names)):\n"
     "the distinct shapes; each record's shape or -1, and first slot; each slot's first item; each item's kind and\n"
     "content."},
    {"factorise", factorise, METH_VARARGS,
     "factorise(spans): the distinct bytes, and each span's index in them or -1."},
    {"start_with", start_with, METH_VARARGS, "start_with(spans, prefix): a byte for each, which is 1 if it does."},
    {"read_times", read_spellings, METH_VARARGS, "read_times(spans): Unix seconds from plain ISO 8601, or else NaN."},
    {"read_decimals", read_spellings, METH_VARARGS, "read_decimals(spans, scale): numbers from base64, or else NaN."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_scan", NULL, 0, methods};

PyMODINIT_FUNC PyInit__scan(void)
{
    PyObject *text = PyBytes_FromString(definition.m_name);
    if (!text)
        return NULL;
    prepare_table((uint64_t)PyObject_Hash(text));
    Py_DECREF(text);
    prepare_text();
    return PyModule_Create(&definition);
}
