"""Whole numbers, codes and heaped readings."""

import numpy as np
import pytest
from scipy import signal, stats
from scipy.ndimage import gaussian_filter1d

from tests.support.shapes import assert_sound, codes, fitted, held, normal

LAWS = {
    "sharp peak": stats.nbinom(1.3, 0.2),
    "hundreds of values": stats.nbinom(4, 0.03),
    "more values than points": stats.dweibull(0.6, 0, 8),
}


def shares_of(law, grid):
    return law.cdf(grid + 0.5) - law.cdf(grid - 0.5)


@pytest.mark.parametrize("name", LAWS)
def test_whole_numbers_are_as_near_their_shares_as_at_the_best_fixed_bandwidth(name):
    law, grid, rng = LAWS[name], np.arange(-400, 900), np.random.default_rng(0)
    truth, ours, fixed, covered = shares_of(law, grid), [], [], []
    for _ in range(6):
        values = np.round(law.rvs(60_000, random_state=rng)) * 1.0
        kde, inside = fitted(values), grid + np.linspace(-0.4, 0.4, 5)[:, None]
        counted = np.histogram(values, np.append(grid, grid[-1] + 1) - 0.5)[0] / values.size
        ours.append(np.square(kde.pdf(inside).mean(axis=0) - truth).sum())
        fixed.append([np.square(gaussian_filter1d(counted, h) - truth).sum() for h in np.geomspace(0.2, 10, 20)])
        low, high = (end.mean(axis=0) for end in kde.band(inside))
        covered.append(truth[(low <= truth) & (truth <= high)].sum())
    assert np.mean(ours) < 1.4 * np.mean(fixed, axis=0).min()
    assert np.mean(covered) > 0.85
    assert not codes(kde)


def test_heaps_at_thirds_do_not_become_a_comb():
    rng = np.random.default_rng(0)
    values = np.round(np.round(3 * rng.normal(32, 1.5, 20_000)) / 3 + rng.laplace(0, 0.01, 20_000), 3)
    kde, x = fitted(values), np.linspace(28, 36, 800)
    assert signal.find_peaks(kde.pdf(x), prominence=0.01)[0].size == 1
    assert kde.pdf(x) == pytest.approx(stats.norm.pdf(x, 32, 1.5), abs=0.02)
    assert_sound(kde)


def test_a_rounded_stream_keeps_the_peaks_that_are_its_shape():
    values = np.round(np.random.default_rng(0).choice(np.arange(5) * 10.0, 50_000) + 1.5 * normal(50_000), 1)
    assert signal.find_peaks(fitted(values).pdf(np.linspace(-5, 45, 1000)), prominence=0.03)[0].size == 5


def test_a_discrete_stream_gives_each_value_its_corrected_share():
    rng = np.random.default_rng(0)
    values = rng.choice([200.0, 404, 500], 30_000, p=[0.8, 0.15, 0.05])
    found = fitted(values, observed=rng.random(values.size) < np.where(values == 200, 1, 0.3), covariate=values > 200)
    snapshot = found.snapshot()
    discrete = snapshot["discrete"]
    assert discrete["x"] == [200, 404, 500]
    assert (np.less(discrete["lower"], [0.8, 0.15, 0.05]) & np.greater(discrete["upper"], [0.8, 0.15, 0.05])).all()
    assert discrete["uncorrected"][0] == pytest.approx(0.93, abs=0.01)
    assert snapshot["below"] == pytest.approx(found.cdf(snapshot["x"]), abs=1e-6)


@pytest.mark.parametrize("values", [normal(50), np.round(normal(5000), 2), held(20_000, 1000), [5, 7, 70]])
def test_other_streams_are_not_discrete(values):
    assert fitted(values).snapshot()["discrete"] is None
