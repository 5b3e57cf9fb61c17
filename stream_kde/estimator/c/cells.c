/* Twins from table.py, profile.py and mesh.py. */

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
