/* Twins from table.py, profile.py and sample.py. */

#include "native.h"

TWIN(spans)
{
    Floats edges = floats(call), sums = floats(call), spans = new_rows(call, 3, sums.width);
    Py_ssize_t size = sums.width;
    REQUIRE(edges.size == size + 1 && sums.size >= 3 * size);
    for (Py_ssize_t i = 0; i < size; i++) {
        double low = edges.at[i], high = edges.at[i + 1], mass = sums.at[i];
        int spread = is_spread(edges, sums, i);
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
