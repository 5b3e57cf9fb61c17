"""The worker's process: start, a session for each rebalance, health, and a clean stop."""

import asyncio
import contextlib
import gc
import logging
import signal
import time
from collections.abc import Coroutine
from typing import Any

from aiokafka import errors

from stream_kde.errors import UserError
from stream_kde.formats import spans
from stream_kde.formats.events import Decoder
from stream_kde.kafka import connection
from stream_kde.kafka.names import TopicNames
from stream_kde.settings import Settings
from stream_kde.web.server import serve
from stream_kde.worker.core.publishing.publisher import Placement
from stream_kde.worker.core.records import TopicPartition
from stream_kde.worker.loops.context import Context
from stream_kde.worker.loops.pacing import wait_for
from stream_kde.worker.loops.resuming import OvertakenError
from stream_kde.worker.loops.session import Session
from stream_kde.worker.status import Problem, Status
from stream_kde.worker.transport import clients
from stream_kde.worker.transport.cluster import Cluster
from stream_kde.worker.transport.faust_app import FaustApp
from stream_kde.worker.transport.fetch import Fetch
from stream_kde.worker.transport.group.dealing import Claim

# For a last checkpoint. Whatever is not saved by then is read again.
_HANDOVER_SECONDS = 5
_STOP_SECONDS = 15
_LEAVE_SECONDS = 5
_REMINDER_SECONDS = 15
_PATIENCE_SECONDS = 5  # before a delay is worth a word
# aiokafka raises a bare KafkaError for any answer that it did not expect while a broker was changing over.
_PASSING_ERRORS = (
    errors.KafkaError,
    errors.KafkaTimeoutError,
    errors.IllegalStateError,
    errors.OffsetOutOfRangeError,
    OvertakenError,
)

log = logging.getLogger(__name__)


def run(settings: Settings) -> int:
    """Work until SIGTERM or Ctrl-C. Raises `UserError` for a fault that takes an operator to mend."""
    # Batches make objects by the thousand and hardly any cycles.
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)
    # Not uvloop: writing to a connection that the broker has just closed raises an error that aiokafka does not expect.
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    # Not asyncio.run, which would wait at the end for clients that are still trying to reach a broker.
    loop.run_until_complete(Worker(settings).run())
    return 0


class Worker:
    _context: Context

    def __init__(self, settings: Settings) -> None:
        self._settings, self._names, self._decoder = (
            settings,
            TopicNames.of(settings),
            Decoder(settings.events, settings.timed),
        )
        self._status = Status(settings.metrics, settings.worker.stall_timeout)
        self._session: Session | None = None
        self._cluster: Cluster | None = None
        self._stop, self._closed = asyncio.Event(), asyncio.Event()
        self._failure: BaseException | None = None
        self._remind_at = 0.0
        self._stack = contextlib.AsyncExitStack()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(self._stop.set))
        async with serve(self._settings, self._status) as url:
            log.info("Dashboard and metrics at %s", url)
            tasks = [asyncio.create_task(self._or_fail(work)) for work in (self._start(), self._watch())]
            await self._stop.wait()
            for task in tasks:
                task.cancel()
            await self._shut_down()
        if self._failure is not None:
            raise self._failure
        log.info("Stopped.")

    async def _or_fail(self, work: Coroutine[Any, Any, None]) -> None:
        try:
            await work
        except Exception as error:
            self._fail(error)

    async def _start(self) -> None:
        while True:
            await connection.wait_for_broker(self._settings)
            try:
                async with contextlib.AsyncExitStack() as stack:
                    await self._connect(await stack.enter_async_context(clients.admin(self._settings)))
                    self._stack = stack.pop_all()
                    break
            except connection.UnreachableError as error:
                log.warning("%s. Trying again.", error)
                await asyncio.sleep(1)
        await self._context.cluster.keep_reviewing()

    async def _connect(self, admin: clients.Admin) -> None:
        settings, names = self._settings, self._names
        cluster = await Cluster.prepared(admin, settings, self._status.problems)
        transport = FaustApp(settings, names, self, cluster.review.largest_record(names.rejected))
        self._context = Context(settings, self._status, self._decoder, cluster, transport, self.failed)
        self._cluster = cluster
        log.info("Reading %s from %s, in the group %s.", ", ".join(names.sources), settings.broker, settings.prefix)
        if spans.compiled is None:
            log.warning("Decoding in Python alone, which is many times slower. Install again with a C compiler.")
        await transport.start()

    async def _watch(self) -> None:
        """Keep /healthz and /readyz true. Waiting for Kafka counts as healthy, since a restart would not help."""
        status = self._status
        while True:
            if self._cluster is not None:
                await self._cluster.check()
            session = self._session
            if self._cluster is None or not self._cluster.reachable:
                status.phase = "connecting"
                status.progressed()
            elif session is None or not session.running:
                status.phase = "recovering"
                self._blame_kafka()
            else:
                status.phase = "running"
                self._judge(session.problem())
            await asyncio.sleep(0.5)

    def _judge(self, delay: str | None) -> None:
        if delay is None:
            self._status.progressed()
            if self._holdup() is None:
                self._status.problems.clear("held_up")
            return
        self._blame_kafka()
        if self._status.seconds_since_progress() > _PATIENCE_SECONDS and self._is_time_to_remind():
            log.warning("Held up: %s.", delay)

    def _holdup(self) -> str | None:
        return self._context.cluster.holdup() or self._context.transport.holdup()

    def _blame_kafka(self) -> None:
        """A delay for which Kafka gives a cause is no stall. A brief one is not reported: the cause may be over."""
        patience = min(_PATIENCE_SECONDS, self._settings.worker.stall_timeout / 2)
        if self._status.seconds_since_progress() > patience and (cause := self._holdup()) is not None:
            self._status.progressed()
            if self._is_time_to_remind():
                self._status.problems.clear("held_up")  # so that it is logged again
            self._status.problems.report(Problem("held_up", "", f"Held up by Kafka: {cause}. No event is lost"))

    def _is_time_to_remind(self) -> bool:
        if due := time.monotonic() > self._remind_at:
            self._remind_at = time.monotonic() + _REMINDER_SECONDS
        return due

    async def _shut_down(self) -> None:
        self._status.phase = "stopping"
        if self._cluster is None:
            return
        if self._session is not None and self._cluster.reachable:
            await self._session.close(_STOP_SECONDS)
        self._end_session()
        self._closed.set()
        leaving = [asyncio.create_task(self._stack.aclose())]
        if self._cluster.reachable:
            leaving.append(asyncio.create_task(self._context.transport.stop()))
        await asyncio.wait(leaving, timeout=_LEAVE_SECONDS)

    def assigned(self, placement: Placement, sources: list[TopicPartition]) -> None:
        self._status.progressed()
        if self._stop.is_set():
            return
        previous = self._session if self._session is not None and self._session.in_good_order else None
        self._end_session()
        if previous is None:
            gc.collect()  # the last session's state, before the next one's is read
        if not (placement.shard_count and placement.snapshot_partitions):
            log.warning("The group's leader did not see the worker's topics. Waiting for it to.")
        else:
            self._session = Session(self._context, placement, sources, previous)

    async def revoked(self) -> None:
        claim = Claim()
        if self._stop.is_set():
            await wait_for(self._closed, _HANDOVER_SECONDS)
            self._end_session()
        elif (session := self._session) is not None:
            log.info("Pausing for a rebalance.")
            self._status.phase = "recovering"
            claim = await session.hand_over(_HANDOVER_SECONDS)
            self._clear_status()
        self._context.transport.assignor.claim = claim

    def _end_session(self) -> None:
        if self._session is not None:
            self._session.abandon()
        self._session = None
        self._clear_status()

    def _clear_status(self) -> None:
        status = self._status
        status.lag, status.streams, status.packed_bytes = {}, 0, dict
        for stream in [*status.labelled, *status.drifting]:
            status.forget(stream)

    async def fetched(self, fetch: Fetch) -> None:
        if self._session is not None:
            await self._session.receive(fetch)

    def recovered_some(self) -> None:
        self._status.progressed()

    def streams(self) -> int:
        return self._status.streams

    def failed(self, error: BaseException) -> None:
        """Nothing that is in memory can be trusted after an error, so start again from the changelog or stop."""
        if type(error) in _PASSING_ERRORS or (isinstance(error, errors.KafkaError) and error.retriable):
            log.warning("Starting again from the last checkpoint, after %s.", error)
            self._end_session()
            self._context.transport.rejoin()
        else:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        self._end_session()
        if isinstance(error, errors.InvalidSessionTimeoutError):
            error = UserError(
                "Kafka refuses worker.session_timeout. It must lie between the broker's group.min.session.timeout.ms "
                "(6 s by default) and group.max.session.timeout.ms"
            )
        elif isinstance(error, errors.KafkaError):
            error = connection.refusal(error, self._settings)
        self._failure = self._failure or error
        self._stop.set()
