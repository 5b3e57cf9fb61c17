"""Writing the windows topic, and mending what a former owner has written over.

A worker that wakes from a freeze may write a window once more as it last knew it, after its successor has written more
of it, or the whole. So each worker reads its shards of the topic, and looks at each window whose last record is another
worker's and not final. If the window is open, it writes it again. If it is final, memory no longer has it, but the
topic does, shortly before the stale record.

A reset removes the windows that the owner knows of. It does not know those that a killed worker wrote after its last
checkpoint, or that a woken one has yet to write. So each record says how many of the operator's commands had been
applied when it was made, and one from before its stream's reset is stale even if it is final. So is one past `keep`.

How far the topic is known to be right is stored with the checkpoints. That offset is true only of its own worker's
state, and a woken worker can store both late. So an owner stores the offset under its token before it writes a window,
and moves it past a window only with a checkpoint that has saved that window's partial estimate too.
"""

import asyncio
import contextlib
import logging
import time
import uuid
from typing import Any, NamedTuple

from aiokafka import errors

from stream_kde.formats import windows
from stream_kde.formats.windows import WindowKey
from stream_kde.kafka.connection import UnreachableError
from stream_kde.worker.core.changelog import Progress
from stream_kde.worker.core.lag import Lag
from stream_kde.worker.core.records import TopicPartition
from stream_kde.worker.core.state import State
from stream_kde.worker.core.windows.windowing import Windowing
from stream_kde.worker.loops.context import Context
from stream_kde.worker.loops.pacing import next_slice
from stream_kde.worker.transport import clients
from stream_kde.worker.transport.outbox import Outbox
from stream_kde.worker.transport.peeking import Peeker

_WRITER, _COMMANDS = "writer", "commands"  # a record's headers
_COMMANDS_BYTES = 8
_LOOK_BACK = 4096  # records at a time

log = logging.getLogger(__name__)


class _Suspect(NamedTuple):
    """A record that may be stale."""

    offset: int
    commands: int
    is_tombstone: bool


class WindowLoop:
    def __init__(
        self, context: Context, state: State, outbox: Outbox, windowing: Windowing, lag: Lag, topic: str
    ) -> None:
        self._context, self._outbox, self._windowing, self._topic = context, outbox, windowing, topic
        self._signature = _WRITER, uuid.uuid4().hex[:16].encode()
        self._state, self._lag = state, lag
        self._sending = asyncio.Lock()
        places = [TopicPartition(topic, shard) for shard in sorted(state.shards)]
        self._suspects: dict[TopicPartition, dict[bytes, _Suspect]] = {place: {} for place in places}  # by key
        self._left_for_replay_at = 0.0  # when a window that may be unknown here was last let pass, in Unix seconds
        self._start_from_stored()

    def _start_from_stored(self) -> None:
        """Also after a reset, which skips the replay that some windows were left for."""
        stored = self._state.progress
        self._read = {place: stored[place].offset if place in stored else 0 for place in self._suspects}
        self._resets = self._windowing.resets

    def progress(self) -> dict[TopicPartition, Progress]:
        """The offsets before which all is right, or has been written again. There are none while a replay is due."""
        if self._lag.caught_up_at < self._left_for_replay_at or self._resets != self._windowing.resets:
            return {}
        return {
            place: Progress(None, min([read, *(suspect.offset for suspect in self._suspects[place].values())]))
            for place, read in self._read.items()
        }

    async def send(self) -> None:
        """Returns once all that is due is in the outbox, whichever task has put it there."""
        async with self._sending:
            work = self._windowing.writes()
            while writes := next_slice(work):
                await self._context.cluster.confirm()
                for write, commands in writes:
                    headers = [self._signature, (_COMMANDS, commands.to_bytes(_COMMANDS_BYTES, "big"))]
                    await self._outbox.send(self._topic, [write], headers)
                await asyncio.sleep(0)

    async def run(self) -> None:
        settings = self._context.settings
        while self._read:
            with contextlib.suppress(UnreachableError):  # the worker's health tells of that
                async with clients.consumer(settings) as consumer:
                    await self._keep_auditing(Peeker(consumer, settings.worker.max_batch_bytes))
            await asyncio.sleep(settings.worker.snapshot_interval)

    async def _keep_auditing(self, peeker: Peeker) -> None:
        """Until Kafka refuses, as when retention takes what is being read. Only a missing right is for good."""
        while True:
            await asyncio.sleep(self._context.settings.worker.snapshot_interval)
            try:
                await self._audit(peeker)
            except errors.TopicAuthorizationFailedError:
                raise
            except errors.KafkaError as error:
                log.info("The check of %s will start again, after %r.", self._topic, error)
                return

    async def _audit(self, peeker: Peeker) -> None:
        """A window is judged before this worker's own records are awaited and read, as one of them may set it right."""
        if self._resets != self._windowing.resets:
            self._start_from_stored()
        finals = [
            (place, raw)
            for place, suspects in self._suspects.items()
            for raw in list(suspects)
            if self._judge(place, raw)
        ]
        await self.send()
        await self._outbox.settle()
        spans = await peeker.spans(list(self._read))
        for place, span in spans.items():
            await self._read_on(peeker, place, span)
        for place, raw in finals:
            if (stale := self._suspects[place].get(raw)) is not None:
                await self._restore(peeker, place, raw, range(spans[place].start, stale.offset))

    def _judge(self, place: TopicPartition, raw: bytes) -> bool:
        """Whether the window should be final. One that is not known here is left for a replay, or for retention."""
        key, suspect = _key(raw), self._suspects[place][raw]
        if key is not None and self._windowing.rewrite_if_open(key):
            return False
        if key is not None and self._windowing.is_final(key):
            return True
        if key is not None and not suspect.is_tombstone and self._windowing.is_void(key, suspect.commands):
            self._windowing.erase(key)
            return False
        del self._suspects[place][raw]
        self._left_for_replay_at = time.time()
        return False

    async def _read_on(self, peeker: Peeker, place: TopicPartition, span: range) -> None:
        suspects, start = self._suspects[place], self._read[place]
        if not span.start <= start <= span.stop:
            start = span.start
        if not suspects:  # this worker's own records can only clear one
            self._read[place] = start = min(self._outbox.past_own(place, start), span.stop)
        async for fetch in peeker.fetches(place, range(start, span.stop)):
            for records in fetch.raw(fetch.start):
                for record in records:
                    suspects.pop(record.key, None)
                    if self._signature in record.headers:
                        continue
                    if self._is_valid_final(record):
                        self._left_for_replay_at = time.time()
                    else:
                        suspects[record.key] = _Suspect(record.offset, _commands(record), record.value is None)
            self._read[place] = fetch.end

    def _is_valid_final(self, record: Any) -> bool:
        key = _key(record.key)
        return key is not None and _is_final(record) and not self._windowing.is_void(key, _commands(record))

    async def _restore(self, peeker: Peeker, place: TopicPartition, raw: bytes, before: range) -> None:
        key = windows.decode_key(raw)
        for stop in range(before.stop, before.start, -_LOOK_BACK):
            found = None
            async for fetch in peeker.fetches(place, range(max(stop - _LOOK_BACK, before.start), stop)):
                for records in fetch.raw(fetch.start):
                    own = (each for each in records[::-1] if each.key == raw)
                    found = next(filter(self._is_valid_final, own), found)
            if found is not None:
                log.info("Writing a window of stream %r again, which a former owner wrote over.", key.stream)
                self._windowing.restore(key, found.value, _commands(found))
                return
        log.error("A window of stream %r is incomplete in %s, and its final record is gone.", key.stream, place)
        del self._suspects[place][raw]


def _key(raw: bytes | None) -> WindowKey | None:
    try:
        return windows.decode_key(raw or b"")
    except ValueError:
        return None


def _commands(record: Any) -> int:
    header = dict(record.headers).get(_COMMANDS) or b""
    return int.from_bytes(header[:_COMMANDS_BYTES], "big")


def _is_final(record: Any) -> bool:
    try:
        return windows.decode_summand(record.value or b"").final
    except ValueError:
        return False
