"""The records of the windows topic."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from stream_kde.columns import Columns
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch import Sketch
from stream_kde.formats import windows
from stream_kde.plots import window_table
from stream_kde.windows import Period, report, tally
from stream_kde.windows.options import WindowOptions
from stream_kde.windows.timeline import Timeline

SCHEMA = json.loads((Path(__file__).parents[2] / "schemas/window.schema.json").read_text())


def published(values, **columns):
    """Two minutes of them."""
    timeline = Timeline(Sketch.start(Options()), WindowOptions.of("1m", "0s"))
    timeline.add(Columns({"value": values, "time": np.arange(values.size) * (120 / values.size), **columns}))
    return [windows.encode(windows.record_of("s", each, [0.999], ("events", 3))) for each in timeline.windows()]


@pytest.mark.parametrize("size", [2, 40, 20_000])
def test_a_record_fits_its_schema_and_has_the_quantiles_of_its_cells(size):
    rng = np.random.default_rng(size)
    first, second = published(rng.lognormal(size=size), weight=rng.uniform(1, 5, size))
    record = json.loads(first)
    jsonschema.validate(record, SCHEMA)
    assert (record["start"], record["end"]) == ("1970-01-01T00:00:00Z", "1970-01-01T00:01:00Z")
    assert (record["final"], json.loads(second)["final"], record["count"]) == (True, False, size // 2)
    period = Period(windows.decode(first).cells)
    assert record["quantiles"] == pytest.approx({q: period.quantile(float(q)) for q in record["quantiles"]}, rel=0.002)
    assert report.cdf_of(windows.decode(first).cells, np.arange(4.0)) == pytest.approx(period.cdf(np.arange(4.0)))
    assert "0.999" in record["quantiles"] and record["mean_bound"] is None


def test_a_record_has_no_quantile_past_every_limit():
    values = np.arange(200.0) % 100
    record = json.loads(published(np.minimum(values, 89), censored=np.where(values > 89, 1, np.nan))[0])
    jsonschema.validate(record, SCHEMA)
    assert (record["observed"], record["quantiles"]["0.5"], record["quantiles"]["0.95"]) == (90, 49, None)
    assert (record["mean"], record["mean_bound"]) == (pytest.approx(np.minimum(values, 89).mean()), "lower")
    assert " >" in list(window_table.lines([windows.decode(json.dumps(record))]))[1]


def test_a_window_with_no_value_has_a_count_alone():
    record = json.loads(published(np.full(10, np.nan))[0])
    jsonschema.validate(record, SCHEMA)
    assert (record["count"], record["mean"], set(record["quantiles"].values())) == (5, None, {None})


def test_streams_weigh_as_much_as_their_events_when_they_are_added():
    rng = np.random.default_rng(0)
    thinned = np.where(rng.random(20_000) < 0.2, rng.normal(10, size=20_000), np.nan)
    records = published(thinned) + published(rng.normal(size=20_000))
    both = Period(tally.add([windows.decode_summand(record).cells for record in records]))
    assert (both.count, both.cdf(5)) == (40_000, pytest.approx(0.5, abs=0.015))


@pytest.mark.parametrize("damage", [{"observed": 9}, {"min": None}, {"exact": {"high": "AAAA", "values": ""}}])
def test_a_record_that_contradicts_itself_is_refused(damage):
    record = json.loads(published(np.arange(10.0))[0])
    record["cells"] |= damage
    with pytest.raises(ValueError):
        windows.decode_summand(json.dumps(record))
