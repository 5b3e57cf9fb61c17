"""What holds for every stream and every setting."""

import zlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from stream_kde import StreamKDE
from stream_kde.estimator.sketch.histogram import twins
from tests.support.shapes import assert_sound, fitted

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DRAWS = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "lognormal": lambda rng, n: rng.lognormal(0, 3, n),
    "counts": lambda rng, n: rng.poisson(rng.choice([0.2, 4, 5000]), n) * 1.0,
    "stuck": lambda rng, n: np.full(n, rng.choice([0.0, 1.0, -7.5])),
    "rising": lambda rng, n: np.arange(n * 1.0),
    "zeros": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.3),
    "missing": lambda rng, n: np.full(n, np.nan),
}
COVARIATES = {
    "none": lambda rng, n: np.full(n, None),
    "number": lambda rng, n: rng.standard_cauchy(n).astype(object),
    "steps": lambda rng, n: (rng.integers(0, 5, n) * 1.0).astype(object),
    "clock": lambda rng, n: (1.7e9 + np.arange(n)).astype(object),
    "ids": lambda rng, n: (rng.integers(0, rng.choice([30, 3000]), n) * 1.0).astype(object),
    "extreme": lambda rng, n: rng.choice([-1.7e308, -0.0, 5e-324, 1e-323, 1e300, np.nan], n).astype(object),
    "category": lambda rng, n: rng.integers(0, rng.choice([3, 3000]), n).astype(str).astype(object),
}
WEIGHTS = {
    "none": lambda rng, n: np.ones(n),
    "rates": lambda rng, n: rng.choice([1.0, 10, 1000], n),
    "uneven": lambda rng, n: rng.lognormal(0, 4, n),
    "one giant": lambda rng, n: np.where(np.arange(n) == n // 2, 1e12, 1),
    "extreme": lambda rng, n: np.full(n, rng.choice([5e-324, 1e-200, 1e200, 1.7e308])),
    "wild": lambda rng, n: 10 ** rng.uniform(-300, 300, n),
}


def clipped(rng, values):
    """Cuts the values off at two of them."""
    low, high = np.sort(rng.choice(np.nan_to_num(values), 2))
    sides = (values > high) * 1 - (values < low)
    values[:] = values.clip(low, high)
    return sides


LIMITS = {
    "none": lambda rng, values: np.zeros(values.size),
    "fixed": clipped,
    "varied": lambda rng, values: rng.choice([0, 0, 1, -1], values.size),
    "rare": lambda rng, values: 1 * (rng.random(values.size) < 0.002),
    "all": lambda rng, values: np.full(values.size, rng.choice([1, -1])),
}


@st.composite
def options(draw):
    method = draw(st.sampled_from(["recursive", "recursive", "recursive", "nonrecursive"]))
    return {
        "method": method,
        "bandwidth": draw(st.sampled_from(["auto", "auto", "auto", "plugin", "local", 0.3])),
        "gamma0": draw(st.sampled_from([1, 1, 0.8, 0.41, 2.5])) if method == "recursive" else 1,
        "half_life": draw(st.sampled_from([None, None, None, 1, 40, 3000])),
    }


@st.composite
def streams(draw):
    """Runs of different shapes, units and covariates, one after the other."""
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    runs = []
    for _ in range(draw(st.integers(1, 3))):
        n = draw(st.sampled_from([1, 3, 40, 700, 1024, 2500, 9000]))
        scale = draw(st.sampled_from([1, 1, 1, -1e-30, 1e-3, 1e25]))
        values = draw(st.sampled_from([0, 0, 1e3, -1e12])) + scale * DRAWS[draw(st.sampled_from(sorted(DRAWS)))](rng, n)
        values[rng.random(n) < draw(st.sampled_from([0, 0.5, 0.99]))] = np.nan
        covariate = COVARIATES[draw(st.sampled_from(["none", "none", *sorted(COVARIATES)]))](rng, n)
        second = COVARIATES[draw(st.sampled_from(["none"] * 14 + sorted(COVARIATES)))](rng, n)
        if draw(st.booleans()):  # some of the covariate's values, in no order, lose most of theirs
            is_hit = np.array([zlib.crc32(repr(item).encode()) % 2 for item in covariate], bool)
            values[is_hit & (rng.random(n) < 0.8)] = np.nan
        supplied = draw(st.sampled_from([0, 0, 0, 0.5, 1]))
        weight = WEIGHTS[draw(st.sampled_from(["none"] * 4 + sorted(WEIGHTS)))](rng, n)
        propensity = np.where(rng.random(n) < supplied, rng.uniform(1e-3, 1, n), np.nan)
        sides = LIMITS[draw(st.sampled_from(["none"] * 5 + sorted(LIMITS)))](rng, values)
        runs.append((values, covariate, second, propensity, weight, sides))
    return tuple(np.concatenate(column) for column in zip(*runs, strict=True))


def feed(kde, stream, part=slice(None)):
    values, covariate, second, propensity, weight, sides = (column[part] for column in stream)
    if any(item is not None for item in stream[2]):
        covariate = {"z": covariate, "a": second}
    kde.update(values, covariate=covariate, propensity=propensity, weight=weight, censored=sides)
    return kde


@seeded
@given(options(), streams())
def test_every_estimate_is_a_density(chosen, stream):
    kde = feed(StreamKDE(**chosen), stream)
    snapshot = kde.snapshot()
    exact = np.count_nonzero(~np.isnan(stream[0]) & (stream[-1] == 0))
    assert (snapshot["count"], snapshot["observed"], kde.observed) == (stream[0].size, exact, exact)
    if snapshot["x"] or (exact and not snapshot["censored"]["count"]):
        assert_sound(kde)


@seeded
@given(
    st.sampled_from(["auto", "plugin", "local"]),
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=12),
    st.sampled_from([1, 7, 400]),
)
def test_any_finite_numbers_give_a_density(rule, values, copies):
    assert_sound(fitted(values * copies, bandwidth=rule))


@seeded
@given(options(), streams(), st.lists(st.floats(0, 1), max_size=6))
def test_batches_reads_and_round_trips_leave_the_same_bits(chosen, stream, cuts):
    whole, pieces = feed(StreamKDE(**chosen), stream), StreamKDE(**chosen)
    ends = sorted(int(cut * stream[0].size) for cut in cuts)
    for step, (start, end) in enumerate(zip([0, *ends], [*ends, None], strict=True)):
        before = feed(pieces, stream, slice(start, end)).to_bytes()
        if step % 2 and pieces.snapshot()["observed"]:
            pieces.band(pieces.quantile(0.3))
        assert pieces.to_bytes() == before
        pieces = StreamKDE.from_bytes(before) if step % 3 else pieces
    assert pieces.to_bytes() == whole.to_bytes()
    assert pieces.snapshot() == whole.snapshot()


@settings(seeded, max_examples=15)
@given(options(), streams())
def test_one_event_at_a_time_leaves_the_same_bits(chosen, stream):
    kde = StreamKDE(**chosen)
    several = any(item is not None for item in stream[2])
    for value, covariate, second, chance, weight, side in zip(
        *(column[:3000].tolist() for column in stream), strict=True
    ):
        covariate = {"a": second, "z": covariate} if several else covariate
        chance, weight = None if np.isnan(chance) else chance, None if weight == 1 else weight
        kde.update(value, None, covariate, chance, weight=weight, censored=side or None)
    assert kde.to_bytes() == feed(StreamKDE(**chosen), stream, slice(3000)).to_bytes()


@seeded
@given(options(), streams(), streams())
def test_a_merged_estimator_counts_both_and_goes_on(chosen, first, second):
    kde, other = feed(StreamKDE(**chosen), first), feed(StreamKDE(**chosen), second)
    stored, observed = other.to_bytes(), kde.observed + other.observed
    kde.merge(other)
    assert (other.to_bytes(), kde.count, kde.observed) == (stored, first[0].size + second[0].size, observed)
    reopened = StreamKDE.from_bytes(kde.to_bytes())
    assert feed(reopened, first).to_bytes() == feed(kde, first).to_bytes()
    if kde.snapshot()["x"] or (observed and not (first[-1].any() or second[-1].any())):
        assert_sound(kde)


@pytest.mark.skipif(twins.compiled is None, reason="the compiled modules are not in use")
@settings(seeded, max_examples=60)
@given(options(), streams(), st.booleans())
def test_c_and_numpy_leave_the_same_bits_and_read_alike(chosen, stream, plain):
    longer = tuple(np.tile(column, 4) for column in stream)

    def outcome():
        kde = fitted(longer[0]) if plain else feed(StreamKDE(**chosen), longer)
        return kde.to_bytes(), kde.snapshot()

    compiled = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(twins, "compiled", None)
        assert outcome() == compiled
