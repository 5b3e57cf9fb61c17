"""`stream-kde reproduce` as a user runs it. The Coriell data is made up here, since the real data is not ours."""

import os
import pty
import re
import subprocess
import sys
import zlib

import numpy as np
import pandas as pd
import pytest
import rdata
from matplotlib.image import imread
from typer.testing import CliRunner

from stream_kde.cli import app
from stream_kde.errors import UserError
from stream_kde.study import coriell, report


def reproduce(*arguments):
    return CliRunner().invoke(app, ["reproduce", *map(str, arguments)], catch_exceptions=False)


def rows(text, title):
    table = text.split(f"### {title}")[1].split("\n\n")[1]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]


@pytest.fixture(autouse=True)
def no_debian_package(monkeypatch, tmp_path):
    monkeypatch.setattr(coriell, "DEBIAN_FOLDER", tmp_path / "DNAcopy")


@pytest.fixture
def frame():
    ratio = np.random.default_rng(0).normal(0, 0.1, 300)
    ratio[::10] = np.nan
    return pd.DataFrame({"Chromosome": np.repeat([10, 11, 12], 100), "Coriell.05296": 0.0, "Coriell.13330": ratio})


def test_a_quick_run_gives_every_table_and_figure(tmp_path, frame):
    frame.to_csv(tmp_path / "coriell.csv", na_rep="NA")
    result = reproduce("--quick", "--repeats", 2, "--output", tmp_path, "--coriell", tmp_path / "coriell.csv")
    assert result.exit_code == 0
    text = (tmp_path / "report.md").read_text(encoding="utf-8")
    counts = {"Table 1:": 12, "Table 2:": 12, "Table 3:": 12, "Table 4:": 27, "The local table\n": 22}
    for title, count in (counts | {"The simulated HIV": 2, "Coriell": 6, "Update against refit": 5}).items():
        assert title.strip() in result.output
        assert len(rows(text, title.rstrip())) == count
    assert not re.search(r"\b(nan|inf)\b", text)
    assert rows(text, "Table 1:")[0][3].endswith("(3.70)")
    assert rows(text, "Coriell")[-1][:3] == ["chromosome 11", "100 (10)", "30%"]
    assert 0.3 < float(rows(text, "Tables 1-3 in brief")[-1][1]) < 0.9  # our error over the printed one
    for name in report.EXPERIMENTS:
        assert f"({name}.png)" in text
        assert imread(tmp_path / f"{name}.png").std() > 0.05


def test_without_matplotlib_the_tables_come_and_the_seed_decides_them(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    found = []
    for seed in (0, 0, 1):
        assert "'study' extra" in reproduce("hiv", "--quick", "--seed", seed, "--output", tmp_path).output
        found.append(rows((tmp_path / "report.md").read_text(encoding="utf-8"), "The simulated HIV"))
    assert found[0] == found[1] != found[2]
    assert not list(tmp_path.glob("*.png"))


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "stream_kde", "reproduce", "hiv", "--quick", "--output", tmp_path]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    shown = os.read(ours, 65536)
    os.close(ours)
    os.close(theirs)
    assert done.returncode == 0
    assert b"hiv (1 of 1)" in shown
    assert b"hiv (1 of 1)" not in done.stdout


def test_coriell_is_skipped_with_the_way_to_get_it(tmp_path):
    result = reproduce("coriell", "--output", tmp_path)
    assert result.exit_code == 0
    assert "Skipped coriell" in result.output
    assert "r-bioc-dnacopy" in (tmp_path / "report.md").read_text(encoding="utf-8")


def test_coriell_is_read_from_the_installed_r_package(tmp_path, frame):
    data = coriell.DEBIAN_FOLDER / "data"
    data.mkdir(parents=True)
    assert "cannot read" in reproduce("coriell", "--output", tmp_path).output

    rdata.write_rds(tmp_path / "frame.rds", frame, compression=None)
    plain = (tmp_path / "frame.rds").read_bytes()
    stored = len(plain).to_bytes(4, "big") + zlib.compress(plain)
    (data / "Rdata.rdb").write_bytes(b"another" + stored + b"object")
    rdata.write_rds(data / "Rdata.rdx", {"variables": {"coriell": np.array([7, len(stored)], np.int32)}})
    samples = coriell.load(None)
    np.testing.assert_array_equal(samples["all chromosomes"], frame["Coriell.13330"])
    np.testing.assert_array_equal(samples["chromosome 11"], frame["Coriell.13330"][100:200])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "No such file"),
        ("a,b\n1,2\n", "no column 'Chromosome'"),
        ("Chromosome,Coriell.13330\n11,0.1\n11,high\n", "'high' on line 3"),
        ("Chromosome,Coriell.13330\n11,Inf\n", "'Inf' on line 2"),
        ("Chromosome,Coriell.13330\n", "fewer than 30"),
    ],
)
def test_a_bad_coriell_file_is_refused_before_any_work(tmp_path, content, message):
    if content is not None:
        (tmp_path / "coriell.csv").write_text(content)
    with pytest.raises(UserError, match=message):
        reproduce("--coriell", tmp_path / "coriell.csv", "--output", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_unknown_experiment_and_an_unwritable_folder_are_named(tmp_path):
    with pytest.raises(UserError, match="no experiment 'table9'; choose from missing, covariate"):
        reproduce("table9")
    (tmp_path / "file").touch()
    with pytest.raises(UserError, match="cannot write .*--output"):
        reproduce("--output", tmp_path / "file")
