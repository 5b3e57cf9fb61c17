import pytest

from tests.support.kafka import create_topic
from tests.web.site import Site


@pytest.fixture
def site(kafka, prefix):
    create_topic(kafka.address, f"{prefix}.snapshots", partitions=2, config={"cleanup.policy": "compact"})
    with Site(broker=kafka.address, prefix=prefix) as site:
        yield site
