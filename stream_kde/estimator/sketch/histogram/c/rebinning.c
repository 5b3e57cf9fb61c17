/* The twins of functions in rebinning.py, which says what each does. */

#include "loops.h"

TWIN(starts_by_size)
{
    Floats sizes = floats(call), mass = floats(call);
    Ints firsts = ints(call);
    Flags divisible = flags(call), kept = flags(call);
    double largest = number(call), total = 0, last_whole = 0;
    Py_ssize_t size = sizes.size, units = 0, cells = 0;
    Flags begins_unit = new_flags(call, size);
    Ints starts = new_ints(call, size);
    Floats unit_sizes = new_floats(call, size);
    REQUIRE(size > 0 && mass.size == size && divisible.size == size && kept.size == size);
    REQUIRE(firsts.size > 0 && firsts.at[0] == 0 && are_all_below(firsts, size));
    memcpy(begins_unit.at, divisible.at, (size_t)size);
    for (Py_ssize_t i = 0; i < firsts.size; i++)
        begins_unit.at[firsts.at[i]] = 1;
    double unit_size = 0;
    for (Py_ssize_t i = 0, was_vacant = 0; i < size; i++) {
        int is_vacant = (divisible.at[i] != 0) & (mass.at[i] == 0);
        int begins = (begins_unit.at[i] != 0) & !(is_vacant & was_vacant);
        starts.at[units] = i, units += begins, was_vacant = is_vacant;
        unit_sizes.at[units - 1] = unit_size = unit_size * !begins + sizes.at[i];
    }
    for (Py_ssize_t unit = 0, was_alone = 1; unit < units; unit++) {
        Py_ssize_t start = starts.at[unit];
        double own = least(unit_sizes.at[unit], largest), whole = floor((total += own) - own / 2);
        int is_alone = (kept.at[start] != 0) | (own == largest);
        starts.at[cells] = start, cells += (whole != last_whole) | is_alone | was_alone;
        last_whole = whole, was_alone = is_alone;
    }
    return PySequence_GetSlice(starts.object, 0, cells);
}

TWIN(joined_cells)
{
    Floats fine_edges = floats(call), fine = floats(call);
    Ints starts = ints(call);
    Py_ssize_t finer = fine.width, size = starts.size;
    REQUIRE(finer > 0 && fine_edges.size == finer + 1 && fine.size >= ROWS * finer && are_starts(starts, finer));
    Py_ssize_t rows = fine.size / finer;
    Floats edges = new_floats(call, size + 1), sums = new_rows(call, rows, size);
    REQUIRE(1);
    for (Py_ssize_t cell = 0; cell <= size; cell++)
        edges.at[cell] = fine_edges.at[cell < size ? starts.at[cell] : finer];
    for (Py_ssize_t cell = 0; cell < size; cell++) {
        Py_ssize_t start = starts.at[cell], stop = cell + 1 < size ? starts.at[cell + 1] : finer;
        double shift = 0, sum[ROWS] = {0};
        for (Py_ssize_t i = start; i < stop; i++) {
            shift += fine.at[MASS * finer + i] * (anchor(fine_edges.at, i) - anchor(edges.at, cell));
            for (int row = 0; row < ROWS; row++)
                sum[row] += fine.at[row * finer + i];
        }
        sum[MOMENT] += shift;
        for (Py_ssize_t row = 0; row < rows; row++)
            sums.at[row * size + cell] = row < ROWS ? sum[row] : sum_between(fine.at + row * finer, start, stop);
    }
    return PyTuple_Pack(2, edges.object, sums.object);
}
