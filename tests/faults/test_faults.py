import pytest

from tests.faults import harness
from tests.faults.kinds import WORKER_FAULTS, Faults
from tests.support.kafka import require_kafka

# The other faults of brokers are parts or variations of these.
KINDS = (
    *WORKER_FAULTS,
    Faults.freeze_broker,
    Faults.replace_every_broker,
    Faults.lose_two_then_the_third,
    Faults.too_few_in_sync,
)


@pytest.mark.kafka
@pytest.mark.timeout(1200)
def test_faults_of_workers_and_brokers_leave_the_state_of_an_undisturbed_run(tmp_path):
    require_kafka()
    report = harness.run(tmp_path, len(KINDS), seed=7, session_timeout=3, kinds=KINDS)
    assert len(report["seconds to recover"]) == len(KINDS) and len(report["seconds to a checkpoint"]) == 4
    assert report["parts"] > report["streams"]
    assert report["bad records"] and report["aborted transactions"]
    assert not report["false alarms"]
