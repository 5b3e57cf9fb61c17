"""Creating the topics that are missing."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from stream_kde.errors import UserError
from stream_kde.kafka.names import observations, rejected, snapshots

__all__ = ["BROKER_DEFAULT", "Topic", "create_missing", "observations", "rejected", "snapshots"]

BROKER_DEFAULT = -1
_READY_SECONDS = 60


@dataclass(frozen=True)
class Topic:
    """A topic as it is created, if it does not exist."""

    name: str
    partitions: int
    config: Mapping[str, str] = field(default_factory=dict)
    replicas: int = BROKER_DEFAULT


async def create_missing(admin: AIOKafkaAdminClient, topics: Sequence[Topic]) -> dict[str, int]:
    """Create the topics that do not exist, leave the others alone, and return how many partitions each really has."""
    existing = set(await admin.list_topics())
    if missing := [topic for topic in topics if topic.name not in existing]:
        await _create(admin, missing)
    return await _partition_counts(admin, [topic.name for topic in topics])


async def _create(admin: AIOKafkaAdminClient, topics: Sequence[Topic]) -> None:
    if ((await admin.describe_cluster())["cluster_id"] or "").startswith("mockCluster"):
        return  # The demo's in-memory broker has no such request. It creates a topic when asked to describe it.
    response = await admin.create_topics([_request(topic) for topic in topics])
    for name, code, *detail in response.topic_errors:
        error = errors.for_code(code)
        if error not in (errors.NoError, errors.TopicAlreadyExistsError):
            reason = detail[0] if detail and detail[0] else error.__name__
            raise UserError(f"cannot create the topic {name}: {reason}")


def _request(topic: Topic) -> NewTopic:
    request = NewTopic(topic.name, topic.partitions, 1, topic_configs=dict(topic.config))
    request.replication_factor = topic.replicas  # the constructor refuses BROKER_DEFAULT, which Kafka takes
    return request


async def _partition_counts(admin: AIOKafkaAdminClient, names: list[str]) -> dict[str, int]:
    """Wait for the topics to show in the broker's metadata, which lags behind their creation."""
    counts: dict[str, int] = {}
    for _ in range(_READY_SECONDS * 10):
        counts = {topic["topic"]: len(topic["partitions"]) for topic in await admin.describe_topics(names)}
        if all(counts.get(name) for name in names):
            return counts
        await asyncio.sleep(0.1)
    absent = ", ".join(name for name in names if not counts.get(name))
    raise UserError(f"Kafka does not list {absent} after {_READY_SECONDS} s. Check that this user may describe it")
