/* Finds the records in Kafka's uncompressed batches of format 2. */

#include "scan.h"

/* Places in a batch. */
enum { BASE_OFFSET_AT = 0, SIZE_AT = 8, AFTER_SIZE = 12, ATTRIBUTES_AT = 22, FIRST_TIME_AT = 27, LAST_TIME_AT = 35 };
#define HEADER_BYTES 61
#define TIMED_BY_BROKER 8 /* an attribute */

/* The rows of the result. A size of -1 stands for null. */
enum { OFFSET, TIMESTAMP, KEY_START, KEY_SIZE, VALUE_START, VALUE_SIZE, ROWS };

static uint64_t big_endian(Cursor at, int size)
{
    uint64_t number = 0;
    for (int place = 0; place < size; place++)
        number = number << 8 | at[place];
    return number;
}

static inline Cursor read_bytes(Cursor data, Cursor at, Cursor end, int64_t *start, int64_t *size)
{
    if (!(at = read_zigzag(at, end, size)) || *size < -1 || *size > end - at)
        return NULL;
    *start = at - data;
    return *size < 0 ? at : at + *size;
}

/* Its offset and timestamp are from the batch's first. Headers are passed over. */
static inline Cursor read_record(Cursor data, Cursor at, Cursor batch_end, int64_t *found)
{
    int64_t size;
    if (!(at = read_zigzag(at, batch_end, &size)) || size < 1 || size > batch_end - at)
        return NULL;
    Cursor end = at + size;
    if (!(at = read_zigzag(at + 1, end, found + TIMESTAMP)) || !(at = read_zigzag(at, end, found + OFFSET)))
        return NULL;
    if (!(at = read_bytes(data, at, end, found + KEY_START, found + KEY_SIZE)))
        return NULL;
    at = read_bytes(data, at, end, found + VALUE_START, found + VALUE_SIZE);
    return at && at < end ? end : NULL; /* the count of its headers is still to come */
}

typedef struct {
    Py_ssize_t batch, record; /* where the next of each starts; `record` may still be in the header */
    Py_ssize_t count;
} Progress;

static bool fill(const Py_buffer *batches, Py_ssize_t stop, int64_t *rows, Py_ssize_t width, Progress *progress)
{
    Cursor data = batches->buf;
    while (progress->batch < batches->len) {
        Cursor batch = data + progress->batch;
        Py_ssize_t left = batches->len - progress->batch;
        int64_t size = left < HEADER_BYTES ? 0 : AFTER_SIZE + (int64_t)big_endian(batch + SIZE_AT, 4);
        if (size < HEADER_BYTES || size > left)
            return false;
        bool by_broker = batch[ATTRIBUTES_AT] & TIMED_BY_BROKER;
        uint64_t offset = big_endian(batch + BASE_OFFSET_AT, 8);
        uint64_t time = big_endian(batch + (by_broker ? LAST_TIME_AT : FIRST_TIME_AT), 8);
        Py_ssize_t count = progress->count;
        Cursor at = data + Py_MAX(progress->record, progress->batch + HEADER_BYTES), end = batch + size;
        for (int64_t found[ROWS]; at < end && count < width && at - data < stop; count++) {
            if (!(at = read_record(data, at, end, found)))
                return false;
            found[OFFSET] = (int64_t)(offset + (uint64_t)found[OFFSET]);
            found[TIMESTAMP] = (int64_t)(time + (by_broker ? 0 : (uint64_t)found[TIMESTAMP]));
            for (int row = 0; row < ROWS; row++)
                rows[row * width + count] = found[row];
        }
        *progress = (Progress){at < end ? progress->batch : end - data, at - data, count};
        if (at < end)
            break;
    }
    return true;
}

PyObject *split_batches(PyObject *module, PyObject *arguments)
{
    Py_buffer batches, rows;
    Progress progress = {0};
    Py_ssize_t stop;
    if (!PyArg_ParseTuple(arguments, "y*nnnw*", &batches, &progress.batch, &progress.record, &stop, &rows))
        return NULL;
    bool intact = progress.batch >= 0 && progress.record <= batches.len &&
                  fill(&batches, stop, rows.buf, rows.len / (ROWS * (Py_ssize_t)sizeof(int64_t)), &progress);
    PyBuffer_Release(&batches);
    PyBuffer_Release(&rows);
    if (!intact)
        return PyErr_Format(PyExc_ValueError, "a record does not fit its batch");
    return Py_BuildValue("nnn", progress.count, progress.batch, progress.record);
}
