"""`bandwidth="auto"` against the same rule written plainly."""

import numpy as np
import pytest

from stream_kde.study.auto_reference import AutoReference, sixth_order
from tests.support.shapes import Mixture, fitted

DRAWS = {
    "normal": lambda rng, n: rng.normal(50, 4, n),
    "heavy tails": lambda rng, n: rng.standard_t(3, n),
    "two modes": Mixture((0.5, -1, 0.6), (0.5, 1, 0.6)),
    "a peak on a slope": Mixture((0.8, 0, 1), (0.2, 0.8, 0.25)),
}


def test_the_kernel_has_order_six():
    t = np.linspace(-12, 12, 4001)
    moments = [np.trapezoid(t**power * sixth_order(t, 1.0), t) for power in (0, 2, 4, 6)]
    assert moments == pytest.approx([1, 0, 0, 15], abs=1e-9)


def differences(shape, size, seed):
    """The largest in the density, as a share of its peak, and the largest in the band's variance, as a ratio."""
    rng, law = np.random.default_rng(seed), DRAWS[shape]
    values = law.rvs(size, rng) if isinstance(law, Mixture) else law(rng, size)
    propensity = rng.uniform(0.3, 1, size) if seed % 2 else None
    kde = fitted(values, propensity=propensity)
    reference = AutoReference(values, None if propensity is None else 1 / propensity)
    x = np.quantile(values, np.linspace(0.02, 0.98, 97))
    density, (low, high) = kde.pdf(x), kde.band(x)
    variance = (high - density) * (density - low) / 1.96**2  # a score interval's two sides multiply to z^2 Var
    return np.abs(density - reference.pdf(x)).max() / density.max(), np.abs(variance / reference.variance(x) - 1).max()


@pytest.mark.parametrize("shape", DRAWS)
def test_the_density_and_the_band_are_the_reference_s(shape):
    """Binning can tip the choice of the best single bandwidth by one step, so a sample may differ by more."""
    found = [differences(shape, size, seed) for seed, size in enumerate((151, 201, 251, 301, 351))]
    assert (np.median(found, axis=0) < (0.006, 0.02)).all(), found
    assert (np.max(found, axis=0) < (0.04, 0.2)).all(), found


def test_so_they_are_once_the_values_are_in_a_histogram():
    assert np.less(differences("two modes", 1101, seed=0), (0.01, 0.05)).all()
