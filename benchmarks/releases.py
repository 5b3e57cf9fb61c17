"""An earlier revision of stream-kde, built from this repository's history, to run beside the present one."""

import subprocess
import sys
from pathlib import Path

from benchmarks.measure import BenchmarkError

FIRST_RELEASE = "b808790"
_ROOT = Path(__file__).resolve().parent.parent


def export(revision: str, folder: Path) -> None:
    """Write its files into a folder."""
    folder.mkdir(parents=True, exist_ok=True)
    _run("git", "-C", _ROOT, "archive", "--output", folder / "tree.tar", revision)
    _run("tar", "-C", folder, "-xf", folder / "tree.tar")


def build(revision: str, folder: Path) -> dict[str, str]:
    """Install it in a folder, less its dependencies. Returns the variables under which Python imports it from there."""
    source, installed = folder / f"source-{revision}", folder / f"installed-{revision}"
    if not installed.exists():
        export(revision, source)
        install = sys.executable, "-m", "uv", "pip", "install", "--system-certs", "--python", sys.executable
        _run(*install, "--no-deps", "--target", installed, source)
    return {"PYTHONPATH": str(installed), "PYTHONSAFEPATH": "1"}


def _run(*command: object) -> None:
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if result.returncode:
        raise BenchmarkError(f"cannot build an earlier revision, which needs a full clone:\n{result.stderr}")
