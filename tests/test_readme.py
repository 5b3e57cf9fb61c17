"""The README's examples run, and the manual's links lead somewhere."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
README = (ROOT / "README.md").read_text(encoding="utf-8")
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def command(name):
    """The README's arguments for one command."""
    return shlex.split(re.search(rf"stream-kde ({name}\b[^`#\n]*)", README)[1])


@pytest.fixture
def readings(tmp_path, monkeypatch):
    (tmp_path / "readings.csv").write_text("latency,load\n21,1\n23,2\n,9\n88,8\n")
    monkeypatch.chdir(tmp_path)


def test_the_library_example_prints_what_it_says(capsys):
    code = re.search(r"```python\n(.*?)```", README, re.DOTALL)[1]
    exec(code, {})
    assert capsys.readouterr().out.splitlines()[0] == re.search(r"# ([\d.]+),", code)[1]


def test_the_fit_example(readings):
    output = subprocess.check_output([sys.executable, "-m", "stream_kde", *command("fit"), "--json"])
    assert (json.loads(output)["count"], json.loads(output)["observed"]) == (4, 3)


def test_the_kafka_example(readings, kafka, prefix, start_worker, start_command):
    start_worker()
    where = ["--broker", kafka.address, "--prefix", prefix]
    subprocess.run([sys.executable, "-m", "stream_kde", *command("produce"), *where], check=True)
    watch = start_command(*command("watch"), "--json", *where)
    watch.wait_for_output('"count":4')
    assert '"stream":"checkout"' in watch.output()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
