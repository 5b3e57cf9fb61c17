"""The compiled reader, fuzzed under AddressSanitizer and UndefinedBehaviorSanitizer."""

import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.formats.published import ROOT
from tests.support.processes import environment, system_tool, unavailable

pytestmark = pytest.mark.system


def test_damaged_json_makes_it_touch_no_memory_but_its_own(tmp_path):
    compiler = system_tool("cc", "build-essential")
    runtime = subprocess.check_output([compiler, "-print-file-name=libasan.so"], text=True).strip()
    if not Path(runtime).is_absolute():
        unavailable("the C compiler has no libasan.so")
    flags = ["-shared", "-fPIC", "-O2", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    source = ROOT / "stream_kde" / "formats" / "events" / "_numbers.c"
    subprocess.run(
        [compiler, *flags, "-I", sysconfig.get_path("include"), source, "-o", tmp_path / "_numbers.so"], check=True
    )
    # With Python's own allocator, a read past one object's end would land unseen in the next.
    env = environment({"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"})
    command = [sys.executable, "-S", Path(__file__).with_name("fuzz_numbers.py"), tmp_path, "0", "2000"]
    assert int(subprocess.check_output(command, env=env)) > 1000
