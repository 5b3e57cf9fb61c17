/* Twins from auto.py. */

#include "native.h"

TWIN(risks)
{
    Floats fits = floats(call), mass = floats(call), square = floats(call), own = floats(call);
    Ints finest = ints(call);
    double charge = number(call);
    Py_ssize_t size = mass.size;
    REQUIRE(size > 0 && fits.width == size && square.size == size && finest.size == size);
    Py_ssize_t rungs = fits.size / size, along = own.width == size;
    Floats risks = new_rows(call, rungs + 1, size);
    REQUIRE((along || own.width == 1) && own.size == rungs * own.width);
    for (Py_ssize_t rung = 0; rung < rungs; rung++) {
        const double *fit = fits.at + rung * size, *share = own.at + rung * own.width;
        double *restrict risk = risks.at + rung * size;
        for (Py_ssize_t i = 0; i < size; i++)
            risk[i] = fit[i] * (fit[i] - 2 * mass.at[i]) + (along ? share[i] : share[0]) * (2 * charge * square.at[i]);
    }
    for (Py_ssize_t i = 0; i < size; i++)
        for (Py_ssize_t rung = 0; rung < finest.at[i] && finest.at[i] < rungs; rung++)
            risks.at[rung * size + i] = risks.at[finest.at[i] * size + i];
    memcpy(risks.at + rungs * size, square.at, (size_t)size * sizeof(double));
    return Py_NewRef(risks.object);
}

TWIN(scores)
{
    Floats risks = floats_to_change(call), sharpness = floats(call);
    Ints finest = ints(call);
    double floor = number(call);
    Py_ssize_t size = sharpness.size;
    Floats lowest = new_floats(call, size);
    REQUIRE(size > 0 && risks.width == size && finest.size == size);
    Py_ssize_t rungs = risks.size / size;
    for (Py_ssize_t i = 0; i < size; i++) {
        lowest.at[i] = INFINITY;
        for (Py_ssize_t rung = 0; rung < finest.at[i] && rung < rungs; rung++)
            risks.at[rung * size + i] = INFINITY;
    }
    for (double *risk = risks.at; risk < risks.at + risks.size; risk += size)
        for (Py_ssize_t i = 0; i < size; i++)
            lowest.at[i] = least(lowest.at[i], risk[i]);
    for (double *risk = risks.at; risk < risks.at + risks.size; risk += size)
        for (Py_ssize_t i = 0; i < size; i++)
            risk[i] = most((lowest.at[i] - risk[i]) * sharpness.at[i], floor);
    return Py_NewRef(risks.object);
}

TWIN(mixed)
{
    Floats blend = floats(call), fits = floats(call), own = floats(call), log_rungs = floats(call);
    Py_ssize_t size = blend.width, rungs = log_rungs.size, along = own.width == size;
    REQUIRE(size > 0 && rungs > 0 && blend.size == rungs * size);
    REQUIRE((along || own.width == 1) && own.size == rungs * own.width);
    Py_ssize_t curves = fits.size / blend.size;
    Floats mixed = new_rows(call, curves + 2, size), totals = new_floats(call, size);
    REQUIRE(1);
    double *restrict share = mixed.at + curves * size, *restrict log_rung = share + size, *restrict total = totals.at;
    memset(mixed.at, 0, (size_t)mixed.size * sizeof(double));
    memset(total, 0, (size_t)size * sizeof(double));
    for (Py_ssize_t rung = 0; rung < rungs; rung++) {
        const double *weight = blend.at + rung * size, *owned = own.at + rung * own.width;
        for (Py_ssize_t curve = 0; curve < curves; curve++)
            for (Py_ssize_t i = 0; i < size; i++)
                mixed.at[curve * size + i] += weight[i] * fits.at[(curve * rungs + rung) * size + i];
        for (Py_ssize_t i = 0; i < size; i++) {
            share[i] += weight[i] * (along ? owned[i] : owned[0]);
            log_rung[i] += weight[i] * log_rungs.at[rung];
            total[i] += weight[i];
        }
    }
    for (Py_ssize_t row = 0; row < curves + 2; row++)
        for (Py_ssize_t i = 0; i < size; i++)
            mixed.at[row * size + i] /= total[i];
    return Py_NewRef(mixed.object);
}

static double tallest(const double *values, Py_ssize_t size)
{
    double top = 0;
    for (Py_ssize_t i = 0; i < size; i++)
        top = most(top, values[i]);
    return top;
}

TWIN(heights)
{
    Floats mixed = floats(call), gaussians = floats(call), mass = floats(call);
    double count = number(call), positive = number(call), factor = number(call);
    Py_ssize_t size = mass.size;
    Floats heights = new_rows(call, 3, size);
    REQUIRE(size > 0 && mixed.width == size && mixed.size >= 2 * size && gaussians.size == mixed.size + size);
    Py_ssize_t curves = mixed.size / size - 1;
    for (int row = 0; row < 2; row++) {
        const double *curve = mixed.at + row * (curves - 1) * size;
        const double *narrow = gaussians.at + (curve - mixed.at) + 2 * size;
        for (Py_ssize_t start = 0, end; start < size; start = end + 1) { /* a lobe, and the point after it */
            int held = 0;
            for (end = start; end < size && curve[end] > 0; end++)
                held |= mass.at[end] > 0;
            for (Py_ssize_t i = start; i <= end && i < size; i++)
                heights.at[row * size + i] = most(held && i < end ? curve[i] : 0, positive * narrow[i]);
        }
    }
    double prior = 1e-6 * tallest(mass.at, size);
    for (Py_ssize_t i = 0; i < size; i++) {
        double usual_weight = (fabs(gaussians.at[i]) + prior / count) / (fabs(gaussians.at[size + i]) + prior);
        heights.at[2 * size + i] = factor * usual_weight * mixed.at[curves * size + i];
    }
    return Py_NewRef(heights.object);
}

TWIN(drawn)
{
    Floats x = floats(call), slope = floats(call), heights = floats(call);
    Ints cuts = ints(call);
    Py_ssize_t size = x.size, width = size + 2;
    Floats log_width = floats(call), drawn = new_rows(call, 4, width);
    REQUIRE(size > 0 && slope.size == size && heights.size == 3 * size && log_width.size == size);
    memset(drawn.at, 0, (size_t)drawn.size * sizeof(double));
    memcpy(drawn.at + 1, x.at, (size_t)size * sizeof(double));
    double sum = 0, total = 0;
    for (int row = 0; row < 3; row++) {
        const double *height = heights.at + row * size;
        double *curve = drawn.at + (row + 1) * width + 1, faint = row < 2 ? 1e-11 * tallest(height, size) : 0;
        for (Py_ssize_t i = 0; i < size; i++)
            curve[i] = height[i] < faint && row < 2 ? 0 : height[i];
        for (Py_ssize_t i = 0; i < cuts.size && row < 2; i++)
            if ((size_t)cuts.at[i] < (size_t)size)
                curve[cuts.at[i]] = curve[cuts.at[i] + 1] = 0;
        for (Py_ssize_t i = 0; i < size && row == 0; i++)
            sum += log_width.at[i] * curve[i], total += curve[i];
        for (Py_ssize_t i = 0; i < size; i++)
            curve[i] *= slope.at[i];
    }
    return Py_BuildValue("Od", drawn.object, sum / total);
}
