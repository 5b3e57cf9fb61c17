"""Creating the topics that are missing."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from stream_kde.errors import UserError
from stream_kde.kafka.names import observations, rejected, snapshots
from stream_kde.settings import Settings
from stream_kde.settings.topics import usual_replication

__all__ = ["BROKER_DEFAULT", "Topic", "create_missing", "observations", "rejected", "snapshots", "source_topic"]

BROKER_DEFAULT = -1
_READY_SECONDS = 60
_CONFIG_REFUSALS = (errors.PolicyViolationError, errors.InvalidConfigurationError, errors.InvalidRequestError)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Topic:
    """A topic as it is created, if it does not exist."""

    name: str
    partitions: int
    config: Mapping[str, str] = field(default_factory=dict)
    replicas: int | None = None  # 3, or the number of brokers if there are fewer
    tuning: Mapping[str, str] = field(default_factory=dict)  # more configuration, left out if the cluster refuses it


def source_topic(settings: Settings, name: str | None = None) -> Topic:
    """By default the one that events go to unless `events.topics` names others."""
    chosen = settings.topics
    return Topic(
        name or observations(settings.prefix), settings.worker.partitions, chosen.config_as_text, chosen.replication
    )


async def create_missing(admin: AIOKafkaAdminClient, topics: Sequence[Topic]) -> dict[str, int]:
    """Create the topics that do not exist, leave the others alone, and return how many partitions each really has."""
    existing = set(await admin.list_topics())
    for topic in topics:
        if topic.name not in existing and (reason := await create(admin, topic)):
            raise UserError(reason)
    return await _partition_counts(admin, [topic.name for topic in topics])


def is_mock(cluster_id: str | None) -> bool:
    """Whether it is the demo's in-memory broker, which has no requests that create or configure topics."""
    return (cluster_id or "").startswith("mockCluster")


async def create(admin: AIOKafkaAdminClient, topic: Topic, validate_only: bool = False) -> str | None:
    """Create a topic, or only ask whether it could be. Returns why not, with the remedy."""
    cluster = await admin.describe_cluster()
    if is_mock(cluster["cluster_id"]):
        return None  # it creates a topic when asked to describe it
    request = NewTopic(topic.name, topic.partitions, 1, topic_configs={**topic.tuning, **topic.config})
    # Not through the constructor, which refuses BROKER_DEFAULT.
    request.replication_factor = topic.replicas or usual_replication(len(cluster["brokers"]))
    ((_, code, *detail),) = (await admin.create_topics([request], validate_only=validate_only)).topic_errors
    error = errors.for_code(code)
    reason = (detail[0] if detail and detail[0] else error.__name__).rstrip(".")
    if error in (errors.NoError, errors.TopicAlreadyExistsError):
        return None
    if error.retriable:
        raise errors.RequestTimedOutError(reason)
    if error in _CONFIG_REFUSALS and topic.tuning:
        log.debug("Leaving out the tuning of %s, which Kafka refuses: %s", topic.name, reason)
        return await create(admin, replace(topic, tuning={}), validate_only)
    if error is errors.TopicAuthorizationFailedError:
        return (
            f"cannot create the topic {topic.name}: this user lacks the right Create on it. Grant that, or have the "
            "topic made beforehand. If it exists, the right that is missing is Describe, which Read and Write include"
        )
    return f"cannot create the topic {topic.name}: {reason}. Change the settings under [topics], or make it beforehand"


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
