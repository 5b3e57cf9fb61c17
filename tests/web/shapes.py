"""Real snapshots of streams that are hard to draw."""

import functools

import numpy as np

from stream_kde import StreamKDE

SIZE = 20_000


def _thinned(random):
    covariate = random.normal(size=SIZE)
    values = 50 + 8 * covariate + 4 * random.normal(size=SIZE)
    return {"values": values, "covariate": covariate, "observed": random.random(SIZE) < 1 / (1 + np.exp(covariate))}


def _categories(random):
    kind = random.integers(3, size=SIZE)
    return {
        "values": random.normal(3 * kind),
        "covariate": np.array(["phone", "desktop", "<b>kiosk</b>"], object)[kind],
        "observed": random.random(SIZE) < np.array([0.9, 0.5, 0.15])[kind],
    }


def _limited(random, low, high):
    values, lows, highs = random.lognormal(4, 1, SIZE), random.choice(low, SIZE), random.choice(high, SIZE)
    return {"values": values.clip(lows, highs), "censored": (values > highs) * 1 - (values < lows)}


def _several(random):
    load, region = random.normal(size=SIZE), random.integers(3, size=SIZE)
    return {
        "values": 50 + 8 * load + 5 * region + 4 * random.normal(size=SIZE),
        "covariate": {"<b>load</b>": load, "region": region.astype(str), "noise": random.random(SIZE)},
        "observed": random.random(SIZE) < 1 / (1 + np.exp(load + region / 2 - 2)),
    }


SHAPES = {
    "several covariates": _several,
    "timeout": lambda random: _limited(random, [0], [300]),
    "both limits": lambda random: _limited(random, [15, 30], [100, 400]),
    "censored counts": lambda random: {"values": (at := random.poisson(4, SIZE)).clip(max=6), "censored": at > 6},
    "only limits": lambda random: {"values": [0.5, 0.5, 1], "censored": "below"},
    "thinned": _thinned,
    "categories": _categories,
    "lognormal": lambda random: {"values": random.lognormal(3, 1.5, SIZE)},
    "cauchy": lambda random: {"values": random.standard_cauchy(SIZE)},
    "far cauchy": lambda random: {"values": 5000 + random.standard_cauchy(SIZE)},
    "negative": lambda random: {"values": -random.lognormal(3, 1.5, SIZE)},
    "far modes": lambda random: {"values": random.normal(size=SIZE) + 1e6 * (random.random(SIZE) < 0.3)},
    "outlier": lambda random: {"values": np.append(random.normal(size=500), 1e12)},
    "zeros": lambda random: {"values": random.gamma(3, size=SIZE) * (random.random(SIZE) < 0.6)},
    "whole numbers": lambda random: {"values": random.poisson(4, SIZE)},
    "codes": lambda random: {"values": random.choice([200, 301, 404, 500], SIZE, p=[0.85, 0.06, 0.07, 0.02])},
    "huge offset": lambda random: {"values": 1.7e12 + random.normal(size=SIZE)},
    "tiny units": lambda random: {"values": 1e-12 * random.normal(5, size=SIZE)},
    "shifted": lambda random: {"values": random.normal(size=SIZE) + 2 * (np.arange(SIZE) > 0.85 * SIZE)},
    "supplied": lambda random: {"values": random.normal(size=SIZE), "propensity": random.uniform(0.1, 1, SIZE)},
    "few": lambda random: {"values": [1.0, 2.5, None, 2.7, 4.0]},
    "constant": lambda random: {"values": np.full(100, 7.0)},
    "all missing": lambda random: {"values": [None] * 50},
    "reset": lambda random: {"values": []},
}


@functools.cache
def snapshot_of(shape):
    kde = StreamKDE()
    kde.update(**SHAPES[shape](np.random.default_rng(1)))
    return kde.snapshot()
