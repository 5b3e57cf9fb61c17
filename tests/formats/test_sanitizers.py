"""The compiled reader's tests, with their fuzzing, under AddressSanitizer and UndefinedBehaviorSanitizer."""

import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.formats.published import ROOT
from tests.support.processes import environment, system_tool, unavailable

pytestmark = pytest.mark.system

TESTS = ["tests/formats/events/columnar", "tests/worker/transport/test_splitting.py"]
WITH_THAT_BUILD = """
import importlib.util, sys, pytest
spec = importlib.util.spec_from_file_location("stream_kde.formats._scan", sys.argv[1])
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
sys.exit(pytest.main(["--quiet", "--capture=no", *sys.argv[2:]]))
"""


def test_damaged_records_make_it_touch_no_memory_but_its_own(tmp_path):
    compiler = system_tool("cc", "build-essential")
    runtimes = [
        subprocess.check_output([compiler, f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    if not all(Path(runtime).is_absolute() for runtime in runtimes):
        unavailable("the C compiler has no libasan.so")
    flags = [
        "-shared",
        "-fPIC",
        "-O1",
        "-g",
        "-ffp-contract=off",
        "-fsanitize=address,undefined",
        "-fno-sanitize-recover=all",
    ]
    sources, built = sorted((ROOT / "stream_kde" / "formats" / "c").glob("*.c")), tmp_path / "_scan.so"
    subprocess.run([compiler, *flags, "-I", sysconfig.get_path("include"), *sources, "-o", built], check=True)
    # With Python's own allocator, a read past one object's end would land unseen in the next.
    env = environment({"LD_PRELOAD": " ".join(runtimes), "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"})
    output = subprocess.check_output(
        [sys.executable, "-c", WITH_THAT_BUILD, built, *TESTS], env=env, cwd=ROOT, text=True
    )
    assert " passed" in output and "skipped" not in output
