"""Sending records, and knowing when the broker has them."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Any

from aiokafka import errors

from stream_kde.errors import UserError
from stream_kde.worker.core.records import RejectedRecord, TopicPartition, Write

Headers = list[tuple[str, bytes]]
Send = Callable[[str, Write, Headers], Awaitable[asyncio.Future[Any]]]

_FRAMING_BYTES = 160  # what Kafka adds to a record's key, value and headers, at most
_GZIP_BYTES = 32


class Outbox:
    def __init__(self, send: Send, on_refusal: Callable[[UserError], None]) -> None:
        self._send, self._on_refusal = send, on_refusal
        self._unconfirmed: dict[asyncio.Future[Any], tuple[str, float]] = {}
        self._refusal: UserError | None = None
        self._rejecting = asyncio.Lock()
        self._latest: dict[TopicPartition, range] = {}  # the last run of offsets that no other writer has broken

    def past_own(self, place: TopicPartition, offset: int) -> int:
        """The first offset from that one on which may hold another writer's record."""
        own = self._latest.get(place, range(0))
        # Kafka gives no offset, but -1, for a retried batch that it already had.
        return own.stop if own.start >= 0 and offset in own else offset

    def longest_wait(self) -> tuple[str, float]:
        """The topic of the oldest write that has not been confirmed, and for how many seconds."""
        now = time.monotonic()
        topic, since = next(iter(self._unconfirmed.values()), ("", now))
        return topic, now - since

    async def send(self, topic: str, writes: Iterable[Write], headers: Headers | None = None) -> None:
        """Returns once they are queued, which waits if the queue is full."""
        for write in writes:
            future = await self._queue(topic, write, headers or [])
            self._unconfirmed[future] = topic, time.monotonic()
            future.add_done_callback(self._answered)

    async def _queue(self, topic: str, write: Write, headers: Headers) -> asyncio.Future[Any]:
        while True:
            try:
                return await self._send(topic, write, headers)
            except errors.KafkaError as error:
                if not (error.retriable or isinstance(error, errors.KafkaTimeoutError)):
                    raise _refused(topic, error) from error
            await asyncio.sleep(0.1)

    async def reject(self, topic: str, rejections: list[RejectedRecord], largest: int) -> None:
        """From the moment of the call, `settle` waits for all of these, even while the queue is full."""
        async with self._rejecting:
            for rejection in rejections:
                write, headers = rejected_record(rejection, largest)
                await self.send(topic, [write], headers)

    def _answered(self, future: asyncio.Future[Any]) -> None:
        topic, _ = self._unconfirmed.pop(future)
        error = asyncio.CancelledError() if future.cancelled() else future.exception()
        if error is None:
            self._note_offset(TopicPartition(topic, future.result().partition), future.result().offset)
        elif self._refusal is None:
            self._refusal = _refused(topic, error)
            self._on_refusal(self._refusal)

    def _note_offset(self, place: TopicPartition, offset: int) -> None:
        own = self._latest.get(place)
        self._latest[place] = range(own.start if own is not None and own.stop == offset else offset, offset + 1)

    async def settle(self) -> None:
        """Wait until the broker has everything that was sent so far. Raises if it ever refused a record."""
        async with self._rejecting:
            unconfirmed = list(self._unconfirmed)
        if unconfirmed:
            await asyncio.wait(unconfirmed)
        if self._refusal is not None:
            raise self._refusal


def _refused(topic: str, error: BaseException) -> UserError:
    if isinstance(error, errors.TopicAuthorizationFailedError):
        remedy = "grant this user the right Write on that topic, and start the worker again"
    elif isinstance(error, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError):
        remedy = "raise that topic's max.message.bytes, and start the worker again"
    else:
        remedy = "run `stream-kde check`, and start the worker again"
    return UserError(f"Kafka refused a write to {topic}: {error}. No event is lost: {remedy}")


def before_compression(largest: int) -> int:
    """The most bytes that are sure to fit in that many once compressed, which makes random ones a little longer."""
    return largest - largest // 1000 - _GZIP_BYTES


def rejected_record(rejection: RejectedRecord, largest: int) -> tuple[Write, Headers]:
    """The record as it came, cut only if the rejected topic would not take it."""
    source, offset, key, value, reason = rejection
    texts = {"reason": reason, "topic": source.topic, "partition": str(source.partition), "offset": str(offset)}
    headers = [(name, text.encode(errors="backslashreplace")) for name, text in texts.items()]
    room = max(before_compression(largest) - _FRAMING_BYTES - sum(len(name) + len(text) for name, text in headers), 0)
    if len(key or b"") + len(value or b"") > room:
        key = key and key[: max(room // 2, room - len(value or b""))]
        value = value and value[: room - len(key or b"")]
    return Write(None, key, value), headers
