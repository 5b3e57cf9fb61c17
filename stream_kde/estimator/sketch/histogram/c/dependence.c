/* The twin of `correlations` in dependence/autocorrelation.py. Each function here has a namesake there. */

#include "module.h"

#define GROUPS 64
#define LONGEST_TRACE 65536 /* so that no sum overflows */

typedef struct {
    double whole, cut; /* of the distances as they are, and cut off at `near` */
} Sums;

static Py_ssize_t change_point(const uint8_t *groups, int64_t size)
{
    int64_t total = 0, all_spread = 0, level_sum = 0, spread_sum = 0, best = 1;
    for (int64_t at = 0; at < size; at++)
        total += groups[at];
    for (int64_t at = 0; at < size; at++)
        all_spread += llabs(size * groups[at] - total);
    double largest = 0;
    for (int64_t before = 1; before < size; before++) {
        int64_t level = size * groups[before - 1] - total;
        level_sum += size * level, spread_sum += size * llabs(level) - all_spread;
        double sum = (double)(llabs(level_sum) > llabs(spread_sum) ? level_sum : spread_sum);
        double statistic = sum * sum / (double)(before * (size - before));
        if (statistic > largest)
            largest = statistic, best = before;
    }
    return (Py_ssize_t)best;
}

WIDE static void add_distances(const uint8_t *first, const uint8_t *second, Py_ssize_t count, uint8_t near, Sums *sums)
{
    int whole = 0, cut = 0;
    for (Py_ssize_t at = 0; at < count; at++) {
        uint8_t distance = first[at] > second[at] ? first[at] - second[at] : second[at] - first[at];
        whole += distance, cut += distance < near ? distance : near;
    }
    sums->whole += whole, sums->cut += cut;
}

static Sums distances_by_lag(const uint8_t *groups, Py_ssize_t size, Py_ssize_t lag, uint8_t near)
{
    Sums sums = {0, 0};
    add_distances(groups, groups + lag, size - lag, near, &sums);
    add_distances(groups + size - lag, groups, lag, near, &sums);
    return sums;
}

/* Two values are as far apart as there are steps between groups that part them. */
static Sums usual_distances(const uint8_t *groups, Py_ssize_t size, uint8_t near)
{
    int64_t counts[GROUPS] = {0}, below = 0, whole = 0, shortfall = 0;
    for (Py_ssize_t at = 0; at < size; at++)
        counts[groups[at]]++;
    for (int group = 0; group < GROUPS; group++) {
        below += counts[group];
        whole += 2 * below * (size - below);
        shortfall += near * counts[group] * counts[group];
        for (int distance = 1; distance < near && group + distance < GROUPS; distance++)
            shortfall += 2 * (near - distance) * counts[group] * counts[group + distance];
    }
    double others = most((double)size - 1, 1);
    return (Sums){(double)whole / others, (double)((int64_t)near * size * size - shortfall) / others};
}

TWIN(correlations)
{
    Bytes groups = bytes(call);
    double lags = number(call), given_near = number(call), sum = 0, significance = -INFINITY;
    REQUIRE(groups.size <= LONGEST_TRACE && lags >= 1 && lags < groups.size);
    REQUIRE(given_near >= 0 && given_near <= UINT8_MAX);
    uint8_t near = (uint8_t)given_near, all_bits = 0;
    for (Py_ssize_t at = 0; at < groups.size; at++)
        all_bits |= groups.at[at];
    Floats rho = new_rows(call, 2, (Py_ssize_t)lags);
    REQUIRE(all_bits < GROUPS);
    Py_ssize_t cut = change_point(groups.at, groups.size), best = 1;
    Sums first = usual_distances(groups.at, cut, near);
    Sums second = usual_distances(groups.at + cut, groups.size - cut, near);
    Sums usual = {first.whole + second.whole, first.cut + second.cut};
    for (Py_ssize_t lag = 1; lag <= rho.width; lag++) {
        Sums found = distances_by_lag(groups.at, groups.size, lag, near);
        sum += rho.at[lag - 1] = usual.whole > 0 ? 1 - found.whole / usual.whole : 0;
        rho.at[rho.width + lag - 1] = usual.cut > 0 ? 1 - found.cut / usual.cut : 0;
        if (sum / sqrt((double)lag) > significance)
            significance = sum / sqrt((double)lag), best = lag;
    }
    return Py_BuildValue("Odn", rho.object, significance, best);
}
