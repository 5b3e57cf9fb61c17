"""The table of fields drives events, settings, files and flags."""

import json
import subprocess
import sys

import pytest

from stream_kde.formats.events import Decoder, encode
from stream_kde.settings.events import EventSettings
from tests.support.kafka import read_topic, send
from tests.support.processes import run_cli, wait_until

ONE_MORE_ROW = """
import json, os, sys
from stream_kde import fields
fields.FIELDS.append(fields.Field("dose", "A made-up field.", fields.Range(0, 9)))

from stream_kde import cli, settings
from stream_kde.estimator import serialization
from stream_kde.files import fitting
from stream_kde.formats import json_schemas
from stream_kde.formats.events import Decoder, encode
from stream_kde.worker.core import content

os.environ["STREAM_KDE_EVENTS_DOSE"] = "dose"
loaded = settings.load()
records = [encode(1, dose=2), encode([0.123456] * 20, dose=[3.5] * 20), encode("1", dose="4"), encode(1, dose=10)]
batch = Decoder(loaded.events).decode([b"s"] * 4, records)
stored = content.start(loaded.options_for("s"))
stored.add(batch.columns)

def fit_streams(batches, _):
    print(json.dumps({
        "stored": serialization.decode(stored.to_bytes()).pending.events().get("dose").tolist(),
        "rejected": batch.rejects,
        "schema": json_schemas.event()["$defs"]["dose"],
        "file": [dose for batch in batches for dose in batch.get("dose").tolist()],
    }))
    sys.exit()

fitting.fit_streams = fit_streams
sys.argv[1:] = ["fit", "-", "--value", "v", "--dose", "d"]
cli.main()
"""


def test_one_more_row_reaches_events_settings_state_schema_files_and_flags():
    output = subprocess.check_output([sys.executable, "-c", ONE_MORE_ROW], input=b"v,d\n1,5\n2,6\n")
    assert json.loads(output) == {
        "stored": [2, *[3.5] * 20, 4],
        "rejected": [[3, "bad_dose", "dose is 10.0; it must be above 0 and at most 9"]],
        "schema": {"type": ["number", "null"], "exclusiveMinimum": 0, "maximum": 9},
        "file": [5, 6],
    }


def decoded(record, **settings):
    return Decoder(EventSettings(**settings)).decode([b"s"], [record])


def test_a_weight_is_read_only_where_a_setting_names_it():
    record = b'{"value": 1, "weight": "70 kg", "trace": {"rate": 20}}'
    assert (decoded(record).rejects, list(decoded(record).columns.arrays)) == ([], ["value"])
    assert decoded(record, weight="trace.rate").columns.get("weight").tolist() == [20]


@pytest.mark.parametrize("size", [None, 2, 60], ids=["scalar", "short array", "long array"])
@pytest.mark.parametrize(
    ("weight", "cause"),
    [("0", "is 0.0"), ("-1", "is -1.0"), ("1e999", "is infinite"), ("NaN", "is NaN"), ('"x"', "not a number")],
)
def test_a_bad_weight_rejects_its_record_with_the_cause(size, weight, cause):
    value, weights = ("1", weight) if size is None else ([0.5] * size, f"[{'2, ' * (size - 1)}{weight}]")
    (reject,) = decoded(f'{{"value": {value}, "w": {weights}}}'.encode(), weight="w").rejects
    assert reject.code == "bad_weight" and cause in reject.detail


@pytest.mark.parametrize("size", [2, 60])
def test_a_null_weight_is_no_weight(size):
    weights = decoded(encode([0.5] * size, weight=[None] + [2] * (size - 1)), weight="weight").columns.get("weight")
    assert weights[0] != weights[0] and weights[1:].tolist() == [2] * (size - 1)


def test_fit_takes_a_weight_column_and_names_a_bad_row():
    flags = "fit", "-", "--value", "v", "--weight", "w", "--json"
    result = run_cli(*flags, input="v,w\n10,3\n20,\n")
    assert json.loads(result.stdout)["mean"] == pytest.approx(12.5)
    assert "rows with no weight" in result.stderr
    for cell, cause in (("0", "a weight must be above 0 and finite, not 0"), ("NaN", "a weight must be above 0")):
        assert f"row 3, column 'w': {cause}" in run_cli(*flags, input=f"v,w\n10,3\n20,{cell}\n").stderr


def test_weights_reach_a_worker_from_a_file_and_survive_a_restart(kafka, prefix, start_worker, tmp_path):
    table, config = tmp_path / "traces.csv", tmp_path / "settings.toml"
    table.write_text("ms,n\n" + "".join(f"{row % 97 + row / 7},{1 + row % 5}\n" for row in range(3000)))
    config.write_text('[events]\nweight = "trace.rate"\n')
    flags = "--value", "ms", "--weight", "n"
    where = "--broker", kafka.address, "--prefix", prefix
    expected = json.loads(run_cli("fit", table, *flags, "--json").stdout)

    def latest(count):
        snapshots = [json.loads(record.value()) for record in read_topic(kafka.address, f"{prefix}.snapshots")]
        return snapshots and snapshots[-1]["count"] == count and snapshots[-1]

    worker = start_worker("--config", config)
    assert run_cli("produce", table, *flags, *where, "--config", config).returncode == 0
    assert wait_until(lambda: latest(3000))["density"] == expected["density"]
    worker.stop()
    start_worker("--config", config)
    send(kafka.address, f"{prefix}.observations", [("ms", {"value": 0, "trace": {"rate": 9000}})])
    assert wait_until(lambda: latest(3001))["mean"] == pytest.approx(expected["mean"] / 2, rel=1e-6)
