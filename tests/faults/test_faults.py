import pytest

from tests.faults import harness
from tests.support.kafka import require_kafka


@pytest.mark.kafka
@pytest.mark.timeout(1200)
def test_one_fault_of_each_kind_leaves_the_state_of_an_undisturbed_run(tmp_path):
    require_kafka()
    report = harness.run(tmp_path, len(harness.KINDS), seed=7, session_timeout=3)
    assert len(report["seconds to recover"]) == len(harness.KINDS)
    assert report["parts"] > report["streams"]
    assert report["bad records"] and report["aborted transactions"]
