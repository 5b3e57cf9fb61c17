"""`stream-kde fit`."""

import gzip
import io
import json
import os
import pty
import subprocess

import numpy as np
import pandas as pd
import pytest

from stream_kde import StreamKDE
from stream_kde.errors import UserError
from stream_kde.files import fitting, text
from tests.support.processes import COMMAND, run_cli

RANDOM = np.random.default_rng(3)
FRAME = pd.DataFrame({"s": RANDOM.choice(["a", "b"], 3000), "v": RANDOM.gamma(3, 2, 3000), "c": RANDOM.random(3000)})
FRAME.loc[RANDOM.random(3000) < FRAME.c / 2, "v"] = np.nan
CSV = FRAME.to_csv(index=False)


def snapshots(output):
    lines = map(json.loads, output.splitlines())
    return {line.pop("stream"): line for line in lines if line.pop("time")}


def expected(frame, **options):
    kde = StreamKDE(**options)
    kde.update(frame.v, covariate=frame.c)
    return kde.snapshot()


def test_each_stream_gets_the_librarys_snapshot(fit, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 5000)
    monkeypatch.setattr(fitting, "_GATHERED_ROWS", 700)
    found = snapshots(fit(CSV, "--covariate", "c", "--stream-column", "s", "--json").stdout)
    assert found == {name: expected(rows) for name, rows in FRAME.groupby("s")}


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--method nonrecursive --bandwidth plugin", {"method": "nonrecursive", "bandwidth": "plugin"}),
        ("--bandwidth 0.5 --gamma0 0.8", {"bandwidth": 0.5, "gamma0": 0.8}),
        ("--half-life 500 --support 0,", {"half_life": 500, "support": (0, None)}),
    ],
)
def test_estimator_flags(fit, flags, options):
    assert snapshots(fit(CSV, "--covariate", "c", "--json", *flags.split()).stdout) == {"v": expected(FRAME, **options)}


def test_settings_apply_by_stream_and_a_flag_outranks_them(fit, tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text('[estimator]\nbandwidth = 2\n[streams."b*"]\nbandwidth = 3\n')

    def bandwidths(*flags):
        found = snapshots(fit(CSV, "--stream-column", "s", "--json", "--config", config, *flags).stdout)
        return [snapshot["bandwidth"]["value"] for snapshot in found.values()]

    assert bandwidths() == [2, 3]
    assert bandwidths("--bandwidth", "1") == [1, 1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--stream a --stream-column s", "not both"),
        ("--support 5", "--support must be LOW,HIGH"),
        ("--support 0,1", "row .* is outside the support"),
        ("--bandwidth wide", "bandwidth must be"),
        ("--decimal x", "--decimal must be"),
        ("--where s", "--where must be COLUMN=TEXT"),
        ("--where s!=a", "--where must be COLUMN=TEXT"),
        ("--covariate c --covariate c", "names .c. twice"),
        ("--covariate c --covariate-type number,number", "--covariate-type must be"),
        ("--date-order ymd", "--date-order must be"),
        ("--delimiter ab", "--delimiter must be"),
        ("--encoding hex", "--encoding 'hex' is not known"),
        ("--plot out.txt", r"ends in \.png"),
        ("--plot no/such/folder.png", "there is no folder"),
    ],
)
def test_a_wrong_flag_is_explained(fit, flags, message):
    with pytest.raises(UserError, match=message):
        fit(CSV, *flags.split())


def test_the_summary_has_the_figures_and_notes_stay_off_standard_output(fit):
    result = fit("Title\n" + CSV, "--covariate", "c", "--stream", "sizes")
    assert f"sizes  {FRAME.v.count():,} of 3,000 observed" in result.stdout
    assert f"median:{expected(FRAME)['quantiles']['0.5']:.2f}" in result.stdout
    assert "95% band" in result.stdout and "uncorrected" in result.stdout
    assert result.stderr == "note: the header is row 2; what is above it was skipped\n"


def test_many_streams_get_a_line_each_and_the_largest_are_plotted(fit, tmp_path):
    content = "s,v\n" + "".join(f"s{stream:02},1\n" for stream in range(13) for _ in range(stream + 1))
    result = fit(content, "--stream-column", "s", "--plot", tmp_path / "all.svg")
    assert [line.split()[:2] for line in result.stdout.splitlines()[1:14]] == [
        [f"s{n:02}", f"{n + 1}"] for n in range(13)
    ]
    picture = (tmp_path / "all.svg").read_text()
    assert "<!-- s01 -->" in picture and "<!-- s00 -->" not in picture
    assert "12 largest of 13 streams" in result.stderr


def test_hostile_names_stay_text_and_stay_in_the_folder(fit, tmp_path):
    names = ["../../up", "[red]$x^$\x1b[2J\x9b", "a", "A"]
    folder = tmp_path / "plots"
    folder.mkdir()
    content = "s,v\n" + "".join(f"{name},{value}\n" for name in names for value in (1, 2))
    summary = fit(content, "--stream-column", "s", "--plot", folder / "{stream}.png").stdout
    assert r"[red]$x^$\x1b[2J\x9b" in summary
    assert len({path.name.lower() for path in folder.iterdir() if path.read_bytes().startswith(b"\x89PNG")}) == 4
    lines = fit(content, "--stream-column", "s", "--json").stdout
    assert lines.isascii() and set(snapshots(lines)) == set(names)


@pytest.mark.parametrize("form", ["gzip", "parquet"])
def test_standard_input(form):
    data = gzip.compress(CSV.encode()) if form == "gzip" else FRAME.to_parquet()
    result = run_cli("fit", "-", "--value", "v", "--covariate", "c", "--json", input=data)
    assert (snapshots(result.stdout), result.stderr) == ({"v": expected(FRAME)}, b"")


def test_an_error_is_plain_and_nothing_is_printed(tmp_path):
    result = run_cli("fit", tmp_path / "absent.csv", "--value", "v")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr == f"error: cannot read {tmp_path / 'absent.csv'}: No such file or directory\n"


def test_a_terminal_gets_a_progress_bar_and_an_ascii_locale_a_plot(tmp_path):
    (tmp_path / "data.csv").write_text(CSV)
    ours, theirs = pty.openpty()
    command = [*COMMAND, "fit", tmp_path / "data.csv", "--value", "v"]
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "ascii"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        os.close(theirs)
        with io.FileIO(ours) as terminal:
            assert b"3,000 rows" in b"".join(until_closed(terminal))
        summary = process.stdout.read()
    assert b"*****" in summary and b"\\u" not in summary


def until_closed(terminal):
    try:
        yield from iter(lambda: terminal.read(4096), b"")
    except OSError:  # how Linux says that the other end has closed
        return


KINDS = "kind,ok,v\nload,true,1\nstate,true,running\nload,false,2\nidle,TRUE,6\n"


@pytest.mark.parametrize(
    ("conditions", "count", "mean"),
    [(["kind=load"], 2, 1.5), (["kind=load", "kind=idle"], 3, 3), (["kind=load", "kind=idle", "ok=true"], 2, 3.5)],
)
def test_where_takes_any_text_of_a_column_and_every_column(fit, conditions, count, mean):
    result = fit(KINDS, "--json", *(f"--where={condition}" for condition in conditions))
    found = snapshots(result.stdout)["v"]
    assert (found["count"], found["mean"]) == (count, pytest.approx(mean))
    assert f"rows left out by --where: {4 - count}" in result.stderr


def test_where_that_matches_nothing_lists_what_there_is(fit):
    with pytest.raises(UserError, match="no row matches --where.\nColumn 'kind' holds 'load', 'state', 'idle'"):
        fit(KINDS, "--where", "kind=Load")
