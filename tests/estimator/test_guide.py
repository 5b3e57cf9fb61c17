"""docs/missing.md, against the code."""

import doctest
import re
from pathlib import Path

from stream_kde.estimator import report

GUIDE = Path(__file__).parents[2] / "docs" / "missing.md"


def test_the_examples_print_what_the_guide_says():
    failed, tried = doctest.testfile(str(GUIDE), module_relative=False, encoding="utf-8")
    assert tried and not failed


def test_every_warning_about_missing_values_is_explained():
    for module in ("correction", "censoring", "edges"):
        source = (Path(report.__file__).parent / f"{module}.py").read_text(encoding="utf-8")
        codes = re.findall(r'Diagnostic\(\s*"(\w+)"', source)
        assert codes and all(f"| `{code}` |" in GUIDE.read_text(encoding="utf-8") for code in codes)
