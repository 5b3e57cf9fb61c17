"""The topics that a worker creates."""

from dataclasses import replace

from aiokafka.admin import AIOKafkaAdminClient

from stream_kde.kafka import topics
from stream_kde.kafka.names import TopicNames
from stream_kde.kafka.topics import Topic
from stream_kde.settings import Settings
from stream_kde.windows.options import WindowOptions
from stream_kde.worker.transport.metadata import Metadata, describe

LARGEST_RECORD = 1_048_576  # Kafka's default limit
_TEN_MINUTES_MS = str(10 * 60_000)
_COMPACTED = {"cleanup.policy": "compact"}
# Kafka never compacts the segment that it is writing, so small segments keep recovery short. Confluent Cloud allows
# none smaller than this.
_SMALL_SEGMENTS = {"segment.bytes": str(50 * 2**20), "segment.ms": _TEN_MINUTES_MS}
# A window's final record must outlast a stale one that follows it, until its owner has seen that and mended it.
_COMPACTED_LATER = {"min.compaction.lag.ms": _TEN_MINUTES_MS}
_MICROSECONDS_PER_MS = 1000


def plan(settings: Settings, existing: Metadata) -> list[Topic]:
    """How each would be created. A source that `events.topics` names is its producers' to create."""
    names, least = TopicNames.of(settings), settings.worker.partitions
    widths = {name: len(topic.leaders) for name, topic in existing.topics.items()}
    widest = max(widths.get(name, least) for name in names.sources)
    shards = widths.get(names.changelog, max(widest, least))
    own = [
        Topic(names.changelog, shards, _COMPACTED, tuning=_SMALL_SEGMENTS),
        # As wide as the source, a stream keyed by Java's partitioner is published where it is read.
        Topic(names.snapshots, widest, _COMPACTED, tuning=_SMALL_SEGMENTS),
        Topic(names.rejected, 1),
        Topic(names.commands, shards),
        Topic(names.relay, shards, {"retention.ms": _TEN_MINUTES_MS}, tuning=_SMALL_SEGMENTS),
    ]
    if names.windows and (options := settings.windows.options):
        own.append(Topic(names.windows, shards, _history(options), tuning=_SMALL_SEGMENTS | _COMPACTED_LATER))
    chosen, source = settings.topics, topics.source_topic(settings)
    own = [
        replace(topic, config={**topic.config, **chosen.config_as_text}, replicas=chosen.replication) for topic in own
    ]
    return [source, *own] if source.name in names.sources else own


def retention_ms(options: WindowOptions) -> int:
    """That of the windows topic. It ends the history of streams that have stopped, whose clocks stand still."""
    return max(((options.keep or 0) + options.size) // _MICROSECONDS_PER_MS, int(_TEN_MINUTES_MS))


def _history(options: WindowOptions) -> dict[str, str]:
    return {"cleanup.policy": "compact,delete", "retention.ms": str(retention_ms(options))}


async def prepare(admin: AIOKafkaAdminClient, settings: Settings) -> None:
    """Create what is missing. The changelog goes first, since another worker may be creating it with another width."""
    names = TopicNames.of(settings)
    planned = plan(settings, await describe(admin, names.all))
    await topics.create_missing(admin, [topic for topic in planned if topic.name in (*names.sources, names.changelog)])
    await topics.create_missing(admin, plan(settings, await describe(admin, names.all)))
