"""`STREAM_KDE_PURE_PYTHON=1` turns every compiled module off, and changes no result."""

import json
import subprocess
import sys

import pytest

from tests.support.processes import environment, run_cli, unavailable

PROGRAM = """
import hashlib, json, sys
import numpy as np
from stream_kde import StreamKDE
from stream_kde.formats.events import Decoder, encode
from stream_kde.settings import load

rng, results = np.random.default_rng(0), []
for options in ({}, {"bandwidth": "plugin"}, {"half_life": 5000, "support": (0, None)}):
    for fields in ({}, {"covariate": rng.normal(size=30_000)}, {"weight": rng.uniform(1, 9, 30_000)}):
        values = np.where(rng.random(30_000) < 0.7, rng.lognormal(size=30_000), np.nan)
        batch = Decoder(load(events={"weight": "weight"}).events).decode([b"s"], [encode(values, **fields)])
        kde = StreamKDE(**options)
        kde.update(batch.value, covariate=batch.covariate, weight=batch.columns.get("weight"))
        x = np.geomspace(0.01, 50, 200)
        curves = [kde.pdf(x), *kde.band(x), kde.quantile(np.linspace(0, 1, 200))]
        results.append([hashlib.sha256(kde.to_bytes()).hexdigest(), np.array(curves).tolist()])
own = [module for name, module in sys.modules.items() if name.startswith("stream_kde")]
print(json.dumps([sum(not module.__file__.endswith(".py") for module in own), results]))
"""


def outcome(switch):
    env = environment({"STREAM_KDE_PURE_PYTHON": switch})
    return json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM], env=env))


def test_the_state_density_band_and_quantiles_are_the_same_both_ways():
    (modules, compiled), (modules_left, pure) = outcome(0), outcome(1)
    if not modules:
        unavailable("the compiled modules were not built: install a C compiler")
    assert (modules, modules_left) == (2, 0)
    assert compiled == pure


def test_the_variable_is_not_mistaken_for_a_setting():
    result = run_cli("fit", "-", "--value", "v", "--json", input="v\n1\n3\n", env={"STREAM_KDE_PURE_PYTHON": 1})
    assert json.loads(result.stdout)["mean"] == pytest.approx(2)
