"""Each twin on the arguments that real streams give it, and on damaged copies of those."""

import contextlib
import copy
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from stream_kde import StreamKDE, WindowedKDE
from stream_kde.estimator.sketch.histogram import twins
from stream_kde.windows import report
from tests.support.sanitizers import sanitized_output

pytestmark = pytest.mark.skipif(twins.compiled is None, reason="the compiled modules are not in use")

ROUNDS = 1000  # for each twin
ODD = [np.nan, np.inf, -np.inf, 0.0, -0.0, 5e-324, 1.7e308, -1.7e308, -1, 1, 255, 65_537, 2.0**63]


def recorded_calls(monkeypatch):
    calls, compiled = defaultdict(list), vars(twins.compiled)

    def recording(name):
        def twin(*arguments):
            calls[name].append(copy.deepcopy(arguments))
            return compiled[name](*arguments)

        return twin

    with monkeypatch.context() as patch:
        patch.setattr(twins, "compiled", SimpleNamespace(**{name: recording(name) for name in compiled}))
        for size in (2, 30, 4200):
            z = np.random.default_rng(size).normal(size=size)
            for values in (np.exp(z), z.round(1), z.cumsum(), z + 1e6 * (z > 1)):
                for covariate in (z, {"z": z, "sign": z > 0}):
                    kde = StreamKDE()
                    kde.update(values, observed=z < 1.5, covariate=covariate)
                    kde.snapshot()
                windows = WindowedKDE("1m")
                windows.update(values, z < 1.5, z, time=np.arange(size) / 20)
                report.quantiles_of(windows.between()._tally)
    assert calls.keys() == {name for name in compiled if not name.startswith("_")}
    return calls


def damaged(argument, rng):
    if isinstance(argument, bytes):
        return [argument[: rng.integers(4)], rng.bytes(len(argument)), argument * 50][rng.integers(3)]
    if not isinstance(argument, np.ndarray) or not argument.size:
        return rng.choice(ODD)
    scattered = np.where(rng.random(argument.shape) < rng.random(), rng.choice(ODD, argument.shape), argument)
    choices = [
        scattered.astype(argument.dtype),
        rng.permuted(argument, axis=-1),
        argument[..., : rng.integers(argument.shape[-1])].copy(),
        argument.reshape(-1, 1).copy(),
        None,
    ]
    return choices[rng.integers(len(choices))]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_damaged_arguments_are_taken_or_refused(monkeypatch):
    rng = np.random.default_rng(0)
    for name, calls in recorded_calls(monkeypatch).items():
        taken = 0
        for _ in range(ROUNDS):
            arguments = copy.deepcopy(calls[rng.integers(len(calls))])
            arguments = [damaged(each, rng) if rng.random() < 1 / len(arguments) else each for each in arguments]
            with contextlib.suppress(TypeError, ValueError):
                getattr(twins.compiled, name)(*arguments)
                taken += 1
        assert 0 < taken < ROUNDS, name


@pytest.mark.system
def test_the_twins_touch_no_memory_but_their_own(tmp_path):
    tests = ["-m", "not system", __file__, "tests/estimator/sketch/test_loops.py"]
    output = sanitized_output("stream_kde.estimator.sketch.histogram._loops", tests, tmp_path)
    assert " passed" in output and "skipped" not in output
