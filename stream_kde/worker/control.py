"""Giving the workers a command, and waiting for them to carry it out."""

import asyncio
from collections.abc import Sequence
from fnmatch import fnmatchcase

from aiokafka import TopicPartition as KafkaPartition
from aiokafka import errors

from stream_kde.errors import UserError
from stream_kde.kafka import connection
from stream_kde.settings import Settings
from stream_kde.worker.core.messages import DONE, Action, Command, Extent, encode_command
from stream_kde.worker.core.publishing.publisher import snapshot_partition
from stream_kde.worker.core.records import TopicPartition
from stream_kde.worker.stored import Deployment, deployment
from stream_kde.worker.transport import clients
from stream_kde.worker.transport.peeking import partitions_of

_PATIENCE_SECONDS = 60


def command(settings: Settings, action: Action, stream: str) -> str:
    """Give the command for one stream, and say what came of it."""

    async def give() -> bool:
        async with deployment(settings) as workers:
            workers.require(workers.names.commands, workers.names.snapshots)
            partitions = partitions_of(workers.cluster, [workers.names.snapshots])
            home = partitions[snapshot_partition(stream.encode(errors="replace"), len(partitions))]
            published = await workers.published(stream.__eq__, [home])
            written = await _write(workers, action, [stream])
            if not published:
                raise UserError(
                    f"there is no stream {stream!r} in {home.topic}, so check the name. "
                    f"If it is only waiting for its first snapshot, it will be {DONE[action]}"
                )
            return await workers.stored_up_to(written, _PATIENCE_SECONDS)

    if asyncio.run(give()):
        return f"Stream {stream!r} was {DONE[action]}."
    return f"No worker has confirmed it yet. Stream {stream!r} will be {DONE[action]} as soon as one can."


def matching(settings: Settings, pattern: str) -> list[str]:
    """The streams that fit a pattern, whether or not they have had a snapshot yet."""

    def fits(stream: str) -> bool:
        return fnmatchcase(stream, pattern)

    async def find() -> set[str]:
        async with deployment(settings) as workers:
            workers.require(workers.names.changelog, workers.names.snapshots)
            streams: set[str] = set()
            if not await workers.caught_up():
                streams = await workers.published(fits, partitions_of(workers.cluster, [workers.names.snapshots]))
            return streams | {
                partial.stream for partial in (await workers.state(fits)).partials() if not partial.deleted
            }

    return sorted(asyncio.run(find()))


def command_many(settings: Settings, action: Action, streams: Sequence[str]) -> str:
    async def give() -> bool:
        async with deployment(settings) as workers:
            workers.require(workers.names.commands)
            return await workers.stored_up_to(await _write(workers, action, streams), _PATIENCE_SECONDS)

    these = "1 stream" if len(streams) == 1 else f"{len(streams):,} streams"
    if asyncio.run(give()):
        return f"{these} {'was' if len(streams) == 1 else 'were'} {DONE[action]}."
    return f"No worker has confirmed it yet. {these} will be {DONE[action]} as soon as one can."


async def _write(workers: Deployment, action: Action, streams: Sequence[str]) -> dict[TopicPartition, int]:
    """Send every shard a command for each stream. Returns the offsets that follow them."""
    sent, topic = await _extents(workers), workers.names.commands
    last = {}
    async with connection.started(clients.Producer, workers.settings, linger_ms=5) as producer:
        writes = []
        for stream in streams:
            value = encode_command(Command(version=1, action=action, stream=stream, sent=sent))
            for shard in partitions_of(workers.cluster, [topic]):
                last[shard] = await producer.send(topic, value, partition=shard.partition)
                writes.append(last[shard])
        try:
            await asyncio.wait_for(asyncio.gather(*writes), _PATIENCE_SECONDS)
        except errors.TopicAuthorizationFailedError:
            raise UserError(f"this user lacks the right Write on the topic {topic}") from None
        except TimeoutError:
            cause = producer.client.holdup() or "it gives no cause"
            raise UserError(f"Kafka has not confirmed the command, which may yet be carried out: {cause}") from None
    return {shard: written.result().offset + 1 for shard, written in last.items()}


async def _extents(workers: Deployment) -> dict[str, Extent]:
    """How far each source has got, with the transactions that are still open."""
    extents = {}
    async with connection.started(clients.Consumer, workers.settings) as consumer:
        for topic in workers.cluster.topics.keys() & workers.names.sources:
            partitions = [KafkaPartition(*source) for source in partitions_of(workers.cluster, [topic])]
            ends = await consumer.end_offsets(partitions)
            extents[topic] = Extent(workers.cluster.ids[topic], [ends[partition] for partition in partitions])
    return extents
