import numpy as np
import pytest

from stream_kde.columns import Columns
from stream_kde.estimator.sketch.histogram import twins
from stream_kde.windows import cells
from stream_kde.windows.report import figures_of
from stream_kde.windows.tally import tally_of
from tests.windows.test_kde import SHAPES

EXTREMES = {"extremes": lambda rng, n: rng.choice([-1.7e308, -5e-324, -0.0, 0.0, 1e290, *rng.normal(size=600)], n)}


def packed_sums(shape):
    rng, packed, before = np.random.default_rng(0), [], None
    for size in (1, 30, 700, 20_000, 5, 3000):
        values, weights = (SHAPES | EXTREMES)[shape](rng, size), rng.lognormal(0, 2, size)
        packed.append(cells.pack(cells.of_values(values, None, weights)))
        packed.append(cells.pack(before := cells.of_values(values, weights / 2, weights, before)))
    return [*packed, cells.pack(cells.add(packed)), cells.pack(cells.add(packed, 4))]


def tallies_and_figures(shape):
    rng, found, tally = np.random.default_rng(0), [], None
    for size in (1, 30, 700, 20_000, 5, 3000):
        values = np.where(rng.random(size) < 0.2, np.nan, (SHAPES | EXTREMES)[shape](rng, size))
        events = Columns({"value": values, "inverse": rng.integers(1, 4, size) * 1.1})
        for each in (tally_of(events), tally := tally_of(events, tally)):
            found += [each, figures_of(each, [0, 0.999, 1])]
    return found


@pytest.mark.skipif(twins.compiled is None, reason="the compiled modules are not in use")
@pytest.mark.parametrize("shape", SHAPES | EXTREMES)
@pytest.mark.parametrize("work", [packed_sums, tallies_and_figures])
def test_compiled_and_plain_cells_are_the_same_bits(work, shape, monkeypatch):
    compiled = work(shape)
    monkeypatch.setattr(twins, "compiled", None)
    assert work(shape) == compiled
