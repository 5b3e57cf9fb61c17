"""The package as users get it: installed with no extras into a new environment, and run away from the checkout."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import environment, system_tool

ROOT = Path(__file__).parents[1]
UV = [sys.executable, "-m", "uv", "--quiet", "--system-certs"]


def run(*command, cwd, input="", env=None):
    words = list(map(str, command))
    result = subprocess.run(words, cwd=cwd, input=input, env=environment(env), capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def package_files(folder):
    files = (folder / "stream_kde").rglob("*")
    return {
        path.relative_to(folder)
        for path in files
        if path.is_file() and path.suffix not in (".pyc", ".c", ".h", ".so") and not path.name.startswith(".")
    }


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("source")
    shutil.copytree(
        ROOT,
        folder,
        dirs_exist_ok=True,
        ignore=shutil.ignore_patterns(".git", ".*venv", ".*_cache", "*.so", "build", "*.egg-info"),
    )
    git = [system_tool("git"), "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-verify", "--message", "All"]):
        run(*git, *arguments, cwd=folder)
    return folder


@pytest.mark.parametrize("route", ["wheel", "git with no compiler"])
@pytest.mark.system
def test_an_install_has_every_file_and_runs_elsewhere(source, tmp_path, route):
    target = f"git+file://{source}"
    if route == "wheel":
        run(*UV, "build", "--python", sys.executable, "--out-dir", tmp_path, cwd=source)  # by way of the sdist
        (target,) = tmp_path.glob("*.whl")
    python, command = tmp_path / "venv/bin/python", tmp_path / "venv/bin/stream-kde"
    run(*UV, "venv", "--python", sys.executable, "venv", cwd=tmp_path)
    run(
        *UV,
        "pip",
        "install",
        "--python",
        python,
        target,
        cwd=tmp_path,
        env=None if route == "wheel" else {"CC": "false"},
    )

    (installed,) = tmp_path.glob("venv/lib/*/site-packages")
    assert package_files(installed) == package_files(source)
    assert len([*installed.glob("stream_kde/**/*.so")]) == (2 if route == "wheel" and shutil.which("cc") else 0)
    snapshot = json.loads(run(command, "fit", "-", "--value", "x", "--json", cwd=tmp_path, input="x\n1\nNA\n3\n"))
    assert (snapshot["count"], snapshot["observed"]) == (3, 2)
    script = "import stream_kde.worker.run, stream_kde.local.samples as samples; print(*samples.weather_events(1))"
    assert run(python, "-c", script, cwd=tmp_path) == "pressure.EWR pressure.JFK pressure.LGA\n"


@pytest.mark.parametrize("module", ["stream_kde", "stream_kde.cli", "stream_kde.settings"])
def test_the_library_and_the_command_line_load_without_faust(module):
    loaded = run(sys.executable, "-c", f"import sys, {module}; print(*sys.modules)", cwd=ROOT).split()
    assert module in loaded
    assert not {"faust", "aiokafka", "matplotlib", "pandas"} & set(loaded)
