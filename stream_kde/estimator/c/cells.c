/* Twins from table.py, profile.py, mesh.py and sample.py. */

#include "native.h"

static inline int is_point(const double *edge)
{
    uint64_t bits[2];
    memcpy(bits, edge, sizeof bits);
    return bits[1] - bits[0] == 1 || bits[0] - bits[1] == 1 || edge[1] - edge[0] == 5e-324;
}

static inline double left_share(double low, double centre, double high) { return ratio(high - centre, high - low, 0.5); }

TWIN(spans)
{
    Floats edges = floats(call), sums = floats(call), spans = new_rows(call, 3, sums.width);
    Py_ssize_t size = sums.width;
    REQUIRE(edges.size == size + 1 && sums.size >= 3 * size);
    for (Py_ssize_t i = 0; i < size; i++) {
        double low = edges.at[i], high = edges.at[i + 1], mass = sums.at[i];
        int spread = !is_point(edges.at + i) && mass * mass > (1 + 1e-9) * sums.at[SQUARE * size + i];
        double centre = clamp(anchor(edges.at, i) + ratio(sums.at[MOMENT * size + i], mass, 0), low, high);
        if (centre == high)
            centre = most(low, high - fabs(high) * 0x1p-52 - 5e-324);
        spans.at[i] = spread ? low : centre;
        spans.at[size + i] = centre;
        spans.at[2 * size + i] = spread ? high : centre;
    }
    return Py_NewRef(spans.object);
}

TWIN(profile)
{
    Floats low = floats(call), centre = floats(call), high = floats(call), mass = floats(call);
    Floats x = new_floats(call, 3 * mass.size), below = new_floats(call, 3 * mass.size);
    REQUIRE(low.size == mass.size && centre.size == mass.size && high.size == mass.size);
    double total = 0;
    for (Py_ssize_t i = 0; i < mass.size; i++) {
        double before = total, left = mass.at[i] * left_share(low.at[i], centre.at[i], high.at[i]);
        total += mass.at[i];
        x.at[3 * i] = low.at[i], x.at[3 * i + 1] = centre.at[i], x.at[3 * i + 2] = high.at[i];
        below.at[3 * i] = before, below.at[3 * i + 1] = least(before + left, total), below.at[3 * i + 2] = total;
    }
    return PyTuple_Pack(2, x.object, below.object);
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

TWIN(held)
{
    Floats spans[3], sums;
    for (int row = 0; row < 3; row++)
        spans[row] = floats(call);
    sums = floats(call);
    double total = number(call);
    Py_ssize_t size = sums.width, count = 0;
    REQUIRE(size > 0 && spans[0].size == size && spans[1].size == size && spans[2].size == size);
    for (Py_ssize_t i = 0; i < size; i++)
        count += sums.at[i] > 0;
    Floats held = new_rows(call, 3 + sums.size / size, count);
    REQUIRE(1);
    double *next = held.at;
    for (Py_ssize_t row = -3; row < sums.size / size; row++) {
        const double *from = row < 0 ? spans[row + 3].at : sums.at + row * size;
        for (Py_ssize_t i = 0; i < size; i++)
            if (sums.at[i] > 0)
                *next++ = row < 0 ? from[i] : row == SQUARE ? from[i] / total / total : from[i] / total;
    }
    return Py_NewRef(held.object);
}
