"""The snapshots topic, followed through outages: each stream's latest snapshot first, then every new one."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Protocol

from aiokafka import AIOKafkaConsumer, ConsumerRecord

from stream_kde.kafka import connection, topics
from stream_kde.kafka.reading import read_to
from stream_kde.settings import Settings

_CHECK_SECONDS = 2.0


class Viewer(Protocol):
    def show(self, stream: str, snapshot: bytes | None) -> None:
        """A stream's new snapshot, or None if the stream was deleted."""

    def tell(self, trouble: str | None) -> None:
        """Why nothing can arrive for now, or None once all is well and the backlog has been shown."""


async def follow(settings: Settings, stream: str | None, viewer: Viewer) -> None:
    """Run until cancelled. Only a refusal that waiting cannot mend, such as a wrong password, is raised."""
    topic = topics.snapshots(settings.prefix)
    shown: dict[str, int] = {}
    while True:
        try:
            await _wait_for_topic(settings, topic, viewer)
            await _read_until_lost(settings, topic, lambda consumer: _Reader(consumer, stream, viewer, shown).run())
        except connection.UnreachableError as error:
            viewer.tell(f"Disconnected, and trying again: {error}.")
        await asyncio.sleep(_CHECK_SECONDS)


async def _wait_for_topic(settings: Settings, topic: str, viewer: Viewer) -> None:
    """Reading a topic that is not there could make the broker create it, without the compaction that it needs."""
    while True:
        async with connection.admin(settings) as admin:
            if topic in await admin.list_topics():
                return
        viewer.tell(f"There is no topic {topic} yet. Start `stream-kde worker`, or check --prefix.")
        await asyncio.sleep(_CHECK_SECONDS / 2)


async def _read_until_lost(
    settings: Settings, topic: str, read: Callable[[AIOKafkaConsumer], Coroutine[None, None, None]]
) -> None:
    """A consumer that has lost its broker looks the same as one with nothing to read, so ask from time to time."""
    try:
        async with connection.consumer(settings, topic, auto_offset_reset="earliest") as consumer:
            reading = asyncio.create_task(read(consumer))
            try:
                while not (await asyncio.wait([reading], timeout=_CHECK_SECONDS))[0]:
                    await connection.check_broker(settings)
                reading.result()
            finally:
                reading.cancel()
    except asyncio.CancelledError as cancelled:
        # A consumer that is stopped while it retries lets out the cancellation of one of its own tasks.
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise connection.UnreachableError(f"lost Kafka at {settings.broker}") from cancelled


class _Reader:
    def __init__(self, consumer: AIOKafkaConsumer, stream: str | None, viewer: Viewer, shown: dict[str, int]) -> None:
        self._consumer, self._stream, self._viewer = consumer, stream, viewer
        self._shown = shown  # a hash of each stream's last snapshot, so that a new connection repeats none

    async def run(self) -> None:
        while not self._consumer.assignment():
            await asyncio.sleep(0.1)
        ends = await self._consumer.end_offsets(list(self._consumer.assignment()))
        backlog: dict[str, bytes | None] = dict.fromkeys(self._shown)
        async for records in read_to(self._consumer, ends):
            backlog.update(self._wanted(records))
        for stream in sorted(backlog):
            self._show(stream, backlog.pop(stream))
        self._viewer.tell(None)
        while True:
            for records in (await self._consumer.getmany(timeout_ms=500)).values():
                for stream, snapshot in self._wanted(records):
                    self._show(stream, snapshot)

    def _wanted(self, records: list[ConsumerRecord]) -> list[tuple[str, bytes | None]]:
        keyed = (record for record in records if record.key is not None)
        named = ((record.key.decode(errors="backslashreplace"), record.value) for record in keyed)
        return [(stream, snapshot) for stream, snapshot in named if self._stream in (None, stream)]

    def _show(self, stream: str, snapshot: bytes | None) -> None:
        if self._shown.get(stream, hash(None)) != hash(snapshot):
            self._shown[stream] = hash(snapshot)
            self._viewer.show(stream, snapshot)
