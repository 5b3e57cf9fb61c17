"""The compiled reader's tests, with their fuzzing, under AddressSanitizer and UndefinedBehaviorSanitizer."""

import pytest

from tests.support.sanitizers import sanitized_output

pytestmark = pytest.mark.system

TESTS = ["tests/formats/events/columnar", "tests/worker/transport/test_splitting.py"]


def test_damaged_records_make_it_touch_no_memory_but_its_own(tmp_path):
    output = sanitized_output("stream_kde.formats._scan", TESTS, tmp_path)
    assert " passed" in output and "skipped" not in output
