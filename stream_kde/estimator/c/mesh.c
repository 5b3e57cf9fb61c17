/* Twins from mesh.py. */

#include "native.h"

/* Adds in the order that NumPy does, for the same rounding. */
static double pairwise_sum(const double *terms, Py_ssize_t count)
{
    if (count > 128) {
        Py_ssize_t half = count / 16 * 8;
        return pairwise_sum(terms, half) + pairwise_sum(terms + half, count - half);
    }
    double sum = -0.0, part[8];
    Py_ssize_t i = 0;
    if (count >= 8) {
        memcpy(part, terms, sizeof part);
        for (i = 8; i < count / 8 * 8; i++)
            part[i % 8] += terms[i];
        sum = ((part[0] + part[1]) + (part[2] + part[3])) + ((part[4] + part[5]) + (part[6] + part[7]));
    }
    for (; i < count; i++)
        sum += terms[i];
    return sum;
}

/* As np.add.reduceat. `start` is below `stop`. */
static inline double sum_of(const double *terms, Py_ssize_t start, Py_ssize_t stop)
{
    return stop - start == 1 ? terms[start] : terms[start] + pairwise_sum(terms + start + 1, stop - start - 1);
}

TWIN(cuts)
{
    Floats old = floats(call), mass = floats(call), low = floats(call), centre = floats(call), high = floats(call);
    Floats values = floats(call), edges = new_floats(call, 3 * old.size + 2 * values.size);
    REQUIRE(old.size == mass.size + 1 && low.size == mass.size && centre.size == mass.size && high.size == mass.size);
    Py_ssize_t size = 0, i = 0;
#define KEEP(edge) (edges.at[size] = (edge) + 0.0, size += !size || edges.at[size] > edges.at[size - 1])
    for (Py_ssize_t cell = 0; cell < old.size; cell++) {
        int held = cell < mass.size && mass.at[cell] > 0, lone = held && low.at[cell] == high.at[cell];
        /* A point's upper edge is the very next float, so nothing can lie between the two. */
        for (int is_centre = 0; is_centre <= held; is_centre++) {
            double edge = is_centre ? centre.at[cell] : old.at[cell];
            for (; i < values.size && values.at[i] <= edge; i++)
                KEEP(values.at[i]), KEEP(nextafter(values.at[i], INFINITY));
            KEEP(edge);
        }
        if (lone)
            KEEP(nextafter(centre.at[cell], INFINITY));
    }
    return PySequence_GetSlice(edges.object, 0, size);
}

TWIN(split)
{
    Floats old = floats(call), sums = floats(call), lows = floats(call), centres = floats(call), highs = floats(call);
    Floats edges = floats(call);
    Py_ssize_t size = sums.width, finer = edges.size - 1, cell = 0;
    REQUIRE(size > 0 && finer > 0 && old.size == size + 1 && sums.size >= 2 * size);
    Py_ssize_t rows = sums.size / size;
    Floats fine = new_rows(call, rows, finer);
    REQUIRE(lows.size == size && centres.size == size && highs.size == size);
    for (Py_ssize_t i = 0; i < finer; i++) {
        double start = edges.at[i], width = edges.at[i + 1] - start;
        while (cell + 1 < size && old.at[cell + 1] <= start)
            cell++;
        double low = lows.at[cell], centre = centres.at[cell], high = highs.at[cell];
        double left = left_share(low, centre, high), side = start < centre ? centre - low : high - centre;
        double share = side > 0 ? (start < centre ? left : 1 - left) * (least(width, side) / side) : 0;
        if (start == centre && sums.at[cell] > 0)
            share += (low == centre) * left + (high == centre) * (1 - left);
        for (Py_ssize_t row = 0; row < rows; row++)
            fine.at[row * finer + i] = sums.at[row * size + cell] * share;
        double middle = is_point(edges.at + i) ? start : start + width / 2;
        fine.at[MOMENT * finer + i] = fine.at[i] * (middle - anchor(edges.at, i));
    }
    return Py_NewRef(fine.object);
}

TWIN(add_points)
{
    Floats old = floats(call), sums = floats(call);
    Ints32 room = ints32_to_change(call);
    Floats values = floats(call), edges = new_floats(call, old.size + 2 * values.size);
    Ints moved = new_ints(call, room.size);
    REQUIRE(room.size > 0 && old.size == room.size + 1 && sums.width == room.size);
    Py_ssize_t size = 0, rows = sums.size / room.size;
    for (Py_ssize_t cell = 0, i = 0; cell < room.size; cell++) {
        edges.at[moved.at[cell] = size++] = old.at[cell];
        for (; i < values.size && values.at[i] < old.at[cell + 1]; i++) {
            double after = nextafter(values.at[i], INFINITY);
            if (values.at[i] > edges.at[size - 1])
                edges.at[size++] = values.at[i] + 0.0;
            if (after < old.at[cell + 1])
                edges.at[size++] = after + 0.0;
        }
    }
    edges.at[size] = old.at[room.size];
    Floats finer = new_rows(call, rows, size);
    Ints32 finer_room = new_ints32(call, size);
    REQUIRE(1);
    memset(finer.at, 0, (size_t)finer.size * sizeof(double));
    memset(finer_room.at, 0, (size_t)size * sizeof(int32_t));
    for (Py_ssize_t cell = 0; cell < room.size; cell++) {
        for (Py_ssize_t row = 0; row < rows; row++)
            finer.at[row * size + moved.at[cell]] = sums.at[row * room.size + cell];
        finer_room.at[moved.at[cell]] = room.at[cell];
    }
    for (Py_ssize_t i = 0; i < values.size; i++)
        finer_room.at[search_sorted(edges.at, size - 1, values.at[i], 0)] = UNLIMITED;
    return Py_BuildValue("NOOO", PySequence_GetSlice(edges.object, 0, size + 1), finer.object, finer_room.object,
                         moved.object);
}

static inline int is_tie(Floats edges, Floats sums, Py_ssize_t cell)
{
    return is_point(edges.at + cell) && sums.at[cell] * sums.at[cell] > 1.2 * sums.at[SQUARE * sums.width + cell];
}

TWIN(starts)
{
    enum { DIVISIBLE = 1, KEPT = 2, BEGINS = 4 };
    Floats edges = floats(call), sums = floats(call), old = floats(call), old_sums = floats(call), size = floats(call);
    double most_ties = number(call), before = 0, total = 0;
    Py_ssize_t cells = size.size, ties = 0, count = 0;
    Ints starts = new_ints(call, cells);
    Ints32 marks = new_ints32(call, cells);
    REQUIRE(cells > 0 && edges.size == cells + 1 && sums.width == cells && sums.size >= 3 * cells);
    REQUIRE(old_sums.width > 0 && old.size == old_sums.width + 1 && old_sums.size >= 3 * old_sums.width);
    for (Py_ssize_t cell = 0, first = 0, stop; first < cells; cell++, first = stop) {
        for (stop = first + 1; stop < cells && (cell + 2 == old.size || edges.at[stop] < old.at[cell + 1]);)
            stop++;
        int divisible = !is_spread(old, old_sums, cell) || sum_of(size.at, first, stop) > 2;
        for (Py_ssize_t i = first; i < stop; i++) {
            int kept = divisible && is_tie(edges, sums, i);
            int goes_on = divisible ? i && sums.at[i] == 0 && sums.at[i - 1] == 0 && marks.at[i - 1] & DIVISIBLE
                                    : i > first;
            marks.at[i] = divisible * DIVISIBLE | kept * KEPT | !goes_on * BEGINS;
            ties += kept;
        }
    }
    int was_alone = 1;
    for (Py_ssize_t first = 0, stop; first < cells; first = stop) {
        for (stop = first + 1; stop < cells && !(marks.at[stop] & BEGINS);)
            stop++;
        double unit = least(sum_of(size.at, first, stop), 2), place = whole((total += unit) - unit / 2);
        int alone = (marks.at[first] & KEPT && (ties <= most_ties || size.at[first] >= 1)) || unit == 2;
        starts.at[count] = first;
        count += (place != before) | alone | was_alone;
        before = place, was_alone = alone;
    }
    return PySequence_GetSlice(starts.object, 0, count);
}

TWIN(join)
{
    Floats fine = floats(call), sums = floats(call);
    Ints starts = ints(call);
    Py_ssize_t size = sums.width, count = starts.size;
    REQUIRE(size > 0 && count > 0 && fine.size == size + 1 && sums.size >= 2 * size);
    Floats edges = new_floats(call, count + 1), joined = new_rows(call, sums.size / size, count);
    Floats shifted = new_floats(call, size);
    REQUIRE(starts.at[0] >= 0 && starts.at[count - 1] < size);
    for (Py_ssize_t cell = 1; cell < count; cell++)
        if (starts.at[cell] <= starts.at[cell - 1])
            REQUIRE(0);
    for (Py_ssize_t cell = 0; cell <= count; cell++)
        edges.at[cell] = fine.at[cell < count ? starts.at[cell] : size];
    for (Py_ssize_t cell = 0; cell < count; cell++) {
        Py_ssize_t start = starts.at[cell], stop = cell + 1 < count ? starts.at[cell + 1] : size;
        for (Py_ssize_t row = 0; row * size < sums.size; row++)
            joined.at[row * count + cell] = sum_of(sums.at + row * size, start, stop);
        for (Py_ssize_t i = start; i < stop; i++)
            shifted.at[i] = sums.at[i] * (anchor(fine.at, i) - anchor(edges.at, cell));
        joined.at[MOMENT * count + cell] += sum_of(shifted.at, start, stop);
    }
    return PyTuple_Pack(2, edges.object, joined.object);
}
