/* Twins from arrays.py. */

#include "native.h"

TWIN(running_sum)
{
    Floats values = floats(call), sums = new_floats(call, values.size + 1);
    REQUIRE(1);
    double sum = -0.0; /* adding to this changes nothing */
    sums.at[0] = 0;
    for (Py_ssize_t i = 0; i < values.size; i++)
        sums.at[i + 1] = sum += values.at[i];
    return Py_NewRef(sums.object);
}

TWIN(areas)
{
    Floats x = floats(call), y = floats(call);
    REQUIRE(x.size > 0 && y.width == x.size);
    Py_ssize_t rows = y.size / x.size, width = x.size - 1;
    Floats areas = rows == 1 ? new_floats(call, width) : new_rows(call, rows, width);
    REQUIRE(1);
    for (Py_ssize_t row = 0; row < rows; row++)
        for (Py_ssize_t i = 0, at = row * x.size; i < width; i++, at++)
            areas.at[row * width + i] = (x.at[i + 1] - x.at[i]) * (y.at[at] + y.at[at + 1]) / 2;
    return Py_NewRef(areas.object);
}

TWIN(interpolate)
{
    Floats at = floats(call), x = floats(call), y = floats(call), result = new_like(call, at);
    REQUIRE(x.size >= 2 && y.size == x.size);
    for (Py_ssize_t i = 0; i < at.size; i++)
        result.at[i] = interpolate(at.at[i], x.at, y.at, x.size);
    return Py_NewRef(result.object);
}
