"""The stored form."""

import json
import pickle
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from stream_kde import StreamKDE
from stream_kde.estimator import NewerStateError, StateError, state
from tests.support.shapes import assert_sound, fitted, normal, thinned

# One set of samples for each format version. They are never made again: later releases must open them as they are.
STORED = Path(__file__).parent / "stored"


def sealed(body):
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


@pytest.mark.parametrize("path", sorted(STORED.glob("*.skde")), ids=lambda path: path.stem)
def test_released_state_opens_whole_and_goes_on(path):
    kde, expected = StreamKDE.from_bytes(path.read_bytes()), json.loads(path.with_suffix(".json").read_text())
    snapshot = kde.snapshot()
    assert (snapshot["count"], snapshot["observed"]) == (expected["count"], expected["observed"])
    assert snapshot["mean"] == pytest.approx(expected["mean"], abs=1e-6)
    assert snapshot["quantiles"] == pytest.approx(expected["quantiles"], abs=0.05)
    assert snapshot["propensity"]["model"] == expected["model"]
    kde.update(np.abs(normal(5000)))
    assert kde.count == expected["count"] + 5000
    assert_sound(kde)


def test_every_format_version_has_samples():
    assert {path.name.split("-")[0] for path in STORED.glob("*.skde")} == {f"v{n + 1}" for n in range(state.VERSION)}


@pytest.mark.parametrize(("size", "limit"), [(10, 256), (3071, 32 * 1024), (2_000_895, 32 * 1024)])
def test_state_stays_small(size, limit):
    assert len(fitted(normal(size)).to_bytes()) < limit


def test_state_stays_bounded_on_hard_data():
    rng = np.random.default_rng(0)
    values = np.exp(rng.uniform(-600, 600, 100_000)) * rng.choice([-1, 1], 100_000)
    assert len(fitted(values, covariate=rng.standard_cauchy(100_000)).to_bytes()) < 128 * 1024


def test_a_copy_is_independent():
    kde = fitted(normal(3000))
    before = kde.to_bytes()
    for twin in (kde.copy(), pickle.loads(pickle.dumps(kde))):
        assert twin.to_bytes() == before
        twin.update(normal(3000))
    assert kde.to_bytes() == before


def test_damage_is_refused():
    data = fitted(normal(3000)).to_bytes()
    flipped = [data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :] for at in range(0, len(data), 211)]
    for damaged in (b"", data[:9], data[:-1], data + b"\0", "text", *flipped):
        with pytest.raises(StateError):
            StreamKDE.from_bytes(damaged)


def test_a_newer_format_says_to_upgrade():
    data = bytearray(fitted([1, 2]).to_bytes()[:-4])
    data[4] += 1
    with pytest.raises(NewerStateError, match="upgrade"):
        StreamKDE.from_bytes(sealed(data))


def test_fuzzed_state_with_a_good_checksum_is_refused_or_opens():
    rng, (values, z, _) = np.random.default_rng(0), thinned(2500)
    data, refused = fitted(values, covariate=np.where(z > 1, "high", z.astype(object))).to_bytes()[:-4], 0
    for _ in range(3000):
        body, reach = bytearray(data), rng.choice([400, len(data)])
        for at in rng.integers(0, reach, rng.integers(1, 4)):
            body[at] = rng.choice([*b'0129-e,"[]{}', rng.integers(256)])
        try:
            stored = StreamKDE.from_bytes(sealed(body)).to_bytes()
        except StateError:
            refused += 1
        else:
            assert StreamKDE.from_bytes(stored).to_bytes() == stored
    assert 1000 < refused < 3000
