"""The stored form."""

import copy
import functools
import json
import operator
import pickle
import struct
import zlib
from pathlib import Path

import msgspec
import numpy as np
import pytest

from stream_kde import StreamKDE
from stream_kde.estimator import NewerStateError, StateError, serialization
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
    for level, smoothed in expected["quantiles"].items():  # to within the kernel that these were read through
        assert kde.cdf(smoothed - 0.15) - 0.01 <= float(level) <= kde.cdf(smoothed + 0.15) + 0.01
    assert snapshot["propensity"]["model"] == expected["model"]
    kde.update(np.abs(normal(5000)))
    assert kde.count == expected["count"] + 5000
    assert_sound(kde)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.skde")), ids=lambda path: path.stem)
def test_opened_state_is_stored_in_the_current_format(path):
    kde = StreamKDE.from_bytes(path.read_bytes())
    assert kde.to_bytes()[4] == serialization.VERSION
    assert StreamKDE.from_bytes(kde.to_bytes()).snapshot() == kde.snapshot()


@pytest.mark.parametrize("place", [(), ("pending",), ("recursion",), ("recursion", "histogram", "sums", "rows")])
def test_a_name_that_is_not_known_is_refused_rather_than_dropped(place):
    data = weighted_state()
    body = msgspec.msgpack.decode(data[5:-4])
    functools.reduce(dict.get, place, body)["novelty"] = bytes(32)
    with pytest.raises(StateError, match="novelty|rows"):
        StreamKDE.from_bytes(sealed(data[:5] + msgspec.msgpack.encode(body)))


def test_every_format_version_has_samples():
    assert {path.name.split("-")[0] for path in STORED.glob("*.skde")} == {
        f"v{n + 1}" for n in range(serialization.VERSION)
    }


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
    for twin in (kde.copy(), copy.copy(kde), pickle.loads(pickle.dumps(kde))):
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


def weighted_state():
    values, z, chance = thinned(2052)
    return fitted(values, covariate=np.where(z > 1, "high", z.astype(object)), weight=1 / chance).to_bytes()


def places_in(body, path=()):
    """The path to each part of a decoded state."""
    parts = body.items() if isinstance(body, dict) else enumerate(body[:6]) if isinstance(body, list) else ()
    return [found for key, part in parts for found in [(*path, key), *places_in(part, (*path, key))]]


def test_a_state_with_any_part_lost_or_cut_short_is_refused_or_can_be_used():
    data, refused = (STORED / "v2-several.skde").read_bytes(), 0
    places = places_in(msgspec.msgpack.decode(data[5:-4]))
    for *path, last in places:
        body = msgspec.msgpack.decode(data[5:-4])
        parent = functools.reduce(operator.getitem, path, body)
        if isinstance(parent[last], bytes):
            parent[last] = parent[last][:-8]
        else:
            del parent[last]
        try:
            kde = StreamKDE.from_bytes(sealed(data[:5] + msgspec.msgpack.encode(body)))
        except StateError:
            refused += 1
        else:
            assert_sound(kde)
    assert refused > 0.7 * len(places)


@pytest.mark.parametrize("state", [weighted_state, (STORED / "v1-covariates.skde").read_bytes], ids=["v2", "v1"])
def test_fuzzed_state_with_a_good_checksum_is_refused_or_opens(state):
    rng, data, refused = np.random.default_rng(0), state()[:-4], 0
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
