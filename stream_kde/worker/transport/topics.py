"""Creating a worker's topics, and making sure that they are fit for it."""

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from stream_kde.errors import UserError
from stream_kde.kafka import topics
from stream_kde.kafka.names import TopicNames
from stream_kde.kafka.topics import Topic

LARGEST_RECORD = 1_048_576  # Kafka's default limit
_MINUTE_MS = 60_000
# Kafka never compacts the segment that it is writing, so small segments keep recovery short.
_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.bytes": str(16 * 2**20),
    "segment.ms": str(10 * _MINUTE_MS),
    "min.cleanable.dirty.ratio": "0.3",
}
_SHORT_LIVED = {"retention.ms": str(10 * _MINUTE_MS), "segment.ms": str(10 * _MINUTE_MS)}


async def prepare(admin: AIOKafkaAdminClient, names: TopicNames, partitions: int) -> int:
    """Create what is missing and check the rest. Returns the size of the largest rejected record allowed."""
    widest = max((await topics.create_missing(admin, [Topic(name, partitions) for name in names.sources])).values())
    changelog = Topic(names.changelog, max(widest, partitions), _COMPACTED)
    shards = (await topics.create_missing(admin, [changelog]))[names.changelog]
    others = [
        # As wide as the source, a stream keyed by Java's partitioner is published where it is read.
        Topic(names.snapshots, widest, _COMPACTED),
        Topic(names.rejected, 1),
        Topic(names.commands, shards),
        Topic(names.relay, shards, _SHORT_LIVED),
    ]
    counts = await topics.create_missing(admin, others)
    for name in (names.commands, names.relay):
        if counts[name] != shards:
            raise UserError(
                f"{name} has {counts[name]} partitions, but needs as many as {names.changelog}, which has {shards}. "
                f"Stop the workers, delete {name} and start them again"
            )
    policy = (await _config(admin, names.changelog)).get("cleanup.policy", "compact")
    if policy != "compact":
        raise UserError(
            f"{names.changelog} has cleanup.policy={policy}, under which Kafka would discard the state of quiet "
            "streams. Set it to compact"
        )
    return min(int((await _config(admin, names.rejected)).get("max.message.bytes", LARGEST_RECORD)), LARGEST_RECORD)


async def _config(admin: AIOKafkaAdminClient, topic: str) -> dict[str, str]:
    """Empty if the broker will not say, as when this user may not ask."""
    try:
        (response,) = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)])
    except errors.IncompatibleBrokerVersion:
        return {}
    return {name: value for resource in response.resources for name, value, *_ in resource[-1] if value is not None}
