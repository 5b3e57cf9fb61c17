"""Running tests on a build of a compiled module with AddressSanitizer and UndefinedBehaviorSanitizer."""

import subprocess
import sys
import sysconfig
from pathlib import Path

from tests.support.processes import environment, system_tool, unavailable

_ROOT = Path(__file__).parents[2]
_FLAGS = ["-shared", "-fPIC", "-O1", "-g", "-ffp-contract=off"]
_SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
_WITH_THAT_BUILD = """
import importlib.util, sys, pytest
spec = importlib.util.spec_from_file_location(sys.argv[1], sys.argv[2])
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
sys.exit(pytest.main(["--quiet", "--capture=no", *sys.argv[3:]]))
"""


def sanitized_output(module, tests, directory):
    """What pytest prints for `tests`, with the module built in `directory` from the folder `c` beside it."""
    compiler = system_tool("cc", "build-essential")
    runtimes = [
        subprocess.check_output([compiler, f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    if not all(Path(runtime).is_absolute() for runtime in runtimes):
        unavailable("the C compiler has no libasan.so")
    *package, name = module.split(".")
    sources, built = sorted(_ROOT.joinpath(*package, "c").glob("*.c")), directory / f"{name}.so"
    include = sysconfig.get_path("include")
    subprocess.run([compiler, *_FLAGS, *_SANITIZERS, "-I", include, *sources, "-o", built], check=True)
    # With Python's own allocator, a read past one object's end would land unseen in the next.
    env = environment({"LD_PRELOAD": " ".join(runtimes), "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"})
    command = [sys.executable, "-c", _WITH_THAT_BUILD, module, built, *tests]
    return subprocess.check_output(command, env=env, cwd=_ROOT, text=True)
