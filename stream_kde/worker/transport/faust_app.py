"""The Faust app: its agent, its table, and the private parts of Faust and aiokafka that they need.

What differs from stock Faust, and why:

- A Faust event is a whole `Fetch`. Faust starts four asyncio tasks an event, which would cap it at thousands a second.
- Faust acknowledges, commits and seeks nothing. A partition stays paused until the session says where to read it.
- Recovery follows the consumer's position. Faust's waits for the record at the last offset, which compaction may have
  removed, and resumes the sources before it has sought them.
- The clients take stream-kde's security options as they are, and read only committed transactions.

tests/worker/transport/test_faust_app.py checks each thing that this module assumes.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Collection, Coroutine, Iterable, Mapping, Set
from typing import Any, Protocol

import faust
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka import TopicPartition as KafkaPartition
from aiokafka.consumer.fetcher import FetchResult
from faust.stores import memory
from faust.tables import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from faust.types.tuples import ConsumerMessage
from mode import Service
from mode.threads import WorkerThread
from mode.utils.locks import Event

from stream_kde.kafka.connection import client_options
from stream_kde.kafka.names import TopicNames
from stream_kde.settings import Settings
from stream_kde.worker.core.definition import Definition
from stream_kde.worker.core.publishing.publisher import Placement
from stream_kde.worker.core.records import TopicPartition, Write
from stream_kde.worker.core.state import State
from stream_kde.worker.transport import clients, splitting
from stream_kde.worker.transport.fetch import Fetch
from stream_kde.worker.transport.fetcher import buffers, zero_copy
from stream_kde.worker.transport.fetcher.gathering import Gathering
from stream_kde.worker.transport.group.assignor import ShardAssignor
from stream_kde.worker.transport.outbox import Headers, before_compression
from stream_kde.worker.transport.topics import LARGEST_RECORD

_FETCH_BYTES = 2 * splitting.MOST_BYTES  # of a partition: as much as one piece of uncompressed records may have
_LARGEST_BATCH = 512 * 1024
# A worker hears of a rebalance at its next heartbeat, and those that have heard wait for it.
_HEARTBEAT_MS = 250


class Listener(Protocol):
    """Whoever runs the Faust app."""

    def assigned(self, placement: Placement, sources: list[TopicPartition]) -> None: ...
    async def revoked(self) -> None: ...
    async def fetched(self, fetch: Fetch) -> None: ...
    def recovered_some(self) -> None: ...
    def streams(self) -> int: ...  # asked from the consumer's thread
    def failed(self, error: BaseException) -> None: ...


class FaustApp:
    """Create it inside the running event loop."""

    def __init__(self, settings: Settings, names: TopicNames, listener: Listener, largest_record: int) -> None:
        self.settings, self.names, self.listener = settings, names, listener
        self.largest_record = largest_record
        # The services below log under this module's name, and should be as quiet as the rest of Faust.
        logging.getLogger(__name__).setLevel(logging.getLogger("faust").getEffectiveLevel())
        self.assignor = ShardAssignor(names, Definition.of(settings))
        app: Any = _App(
            settings.prefix,
            loop=asyncio.get_running_loop(),
            TableManager=_Tables,
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            stream_buffer_maxsize=2,
            broker_session_timeout=120,  # only when Faust complains of a slow rebalance: the consumer has its own
        )
        self._app, app.owner = app, self
        self.table = app.Table("streams", changelog_topic=self._topic(names.changelog))
        self._store = self.table._data = _Store("memory://", app, self.table)
        app.agent(self._topic(*names.sources, names.commands, names.relay, names.snapshots), name="read")(self._agent)
        app.on_partitions_assigned.connect(self._assigned)
        app.on_partitions_revoked.connect(self._revoked)

    def _topic(self, *names: str) -> Any:
        return self._app.topic(*names, schema=_Unchanged(), acks=False)

    async def _agent(self, fetches: Any) -> None:
        async for fetch in fetches:
            try:
                await self.listener.fetched(fetch)
            except Exception as error:  # Faust would skip the event and start the agent again
                self.listener.failed(error)

    async def _assigned(self, app: Any, assigned: Iterable[TP], **signal: Any) -> None:
        sources = sorted(TopicPartition(*partition) for partition in assigned)
        changelog = frozenset(source.partition for source in sources if source.topic == self.names.changelog)
        app.consumer.resume_partitions(assigned)
        app.flow_control.resume()
        app.consumer.resume_flow()
        app.rebalancing = False
        if (ruling := self.assignor.overruled_by) is not None:
            whose = f"other workers with the prefix {self.settings.prefix!r} run"
            self.listener.failed(self.assignor.definition.conflict(ruling, whose))
            return
        self.listener.assigned(self.assignor.placement(app.consumer_generation_id, changelog), sources)

    async def _revoked(self, app: Any, revoked: Iterable[TP], **signal: Any) -> None:
        await self.listener.revoked()
        self._store.hold(State())  # until the next session says what it has kept

    async def start(self) -> None:
        await self._app.start()
        self._app.running = True
        # Faust would wait for an assignment, and so never hear that the broker refuses to give one.
        await self._app._fetcher.maybe_start()

    async def stop(self) -> None:
        await self._app.stop()

    async def recover(self, state: State, shards: Collection[int]) -> None:
        """Fill the table from the changelog."""
        await self.follow(state, shards)
        sources = self._store.followed
        # Until the end stays put: a late write could let compaction take a record that had not been read yet.
        while not self._store.has_reached(ends := await self.ends(sources)):
            await self._reach(ends)
        self._store.hold(state)
        await self.pause(sources)

    async def follow(self, state: State, shards: Collection[int]) -> None:
        """Replay what the state lacks of those shards. It returns at their present ends, and replaying goes on."""
        sources = [TopicPartition(self.names.changelog, shard) for shard in shards]
        for source, earliest in (await self.earliest(sources)).items():
            state.ends[source.partition] = max(state.ends.get(source.partition, 0), earliest)
        self._store.hold(state, sources)
        await self.read({source: state.ends[source.partition] for source in sources})
        await self._reach(await self.ends(sources))

    async def _reach(self, ends: Mapping[TopicPartition, int]) -> None:
        while not self._store.has_reached(ends):
            await asyncio.sleep(0.02)

    @property
    def _consumer(self) -> clients.Consumer:
        return self._app.consumer._thread._consumer

    def _in_thread(self, work: Coroutine[Any, Any, Any]) -> Awaitable[Any]:
        return self._app.consumer._thread.run(work)

    async def earliest(self, sources: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return _by_source(await self._in_thread(self._consumer.beginning_offsets(_partitions(sources))))

    async def ends(self, sources: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """As far as can be read now, which is not past a transaction that is still open."""
        return _by_source(await self._in_thread(self._consumer.end_offsets(_partitions(sources))))

    async def offsets_at(self, sources: Iterable[TopicPartition], seconds: float) -> dict[TopicPartition, int]:
        """Each partition's first record of that Unix time or later, if it has one."""
        times = dict.fromkeys(_partitions(sources), round(seconds * 1000))
        found = await self._in_thread(self._consumer.offsets_for_times(times))
        return _by_source({partition: record.offset for partition, record in found.items() if record is not None})

    async def committed(self, source: TopicPartition) -> int | None:
        return await self._in_thread(self._consumer.committed(KafkaPartition(*source)))

    async def commit(self, offsets: Mapping[TopicPartition, int]) -> None:
        await self._in_thread(self._consumer.commit(dict(zip(_partitions(offsets), offsets.values(), strict=True))))

    async def read(self, offsets: Mapping[TopicPartition, int]) -> None:
        """Have the agent get these partitions, from these offsets on."""

        async def seek() -> None:
            for partition, offset in zip(_partitions(offsets), offsets.values(), strict=True):
                self._consumer.seek(partition, offset)
                self._consumer.resume(partition)
            self._app.consumer._thread.gathering.end()

        await self._in_thread(seek())

    async def pause(self, sources: Iterable[TopicPartition]) -> None:
        async def pause() -> None:
            self._consumer.pause(*_partitions(sources))

        await self._in_thread(pause())

    def delivering(self) -> bool:
        """Whether some partitions' shares of a fetch have yet to be queued for the agent."""
        return self._app.consumer.delivering

    def holdup(self) -> str | None:
        """What Kafka has lately done to delay writing or reading."""
        if not self._app.running:
            return None
        return self._app.producer._producer.client.holdup() or self._consumer.client.holdup()

    def rejoin(self) -> None:
        """Ask for a rebalance."""
        self._app.consumer._thread.thread_loop.call_soon_threadsafe(self._consumer._coordinator.request_rejoin)

    async def send(self, topic: str, write: Write, headers: Headers) -> asyncio.Future[Any]:
        """The future tells whether the broker took it. `Table.send_changelog` would only log a refusal."""
        producer = self._app.producer._producer
        return await producer.send(topic, write.value, write.key, write.partition, headers=headers)


def _partitions(sources: Iterable[TopicPartition]) -> list[KafkaPartition]:
    return [KafkaPartition(*source) for source in sources]


def _by_source(offsets: Mapping[KafkaPartition, int]) -> dict[TopicPartition, int]:
    return {TopicPartition(*partition): offset for partition, offset in offsets.items()}


class _App(faust.App):
    owner: FaustApp
    running = False

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker, self)

    _new_producer_transport = _new_transport

    def _create_directories(self) -> None:
        """Nothing is kept on disk."""

    def _on_rebalance_when_stopped(self) -> None:
        """Faust would close the consumer from the wrong thread, without leaving the group."""

    async def crash(self, reason: BaseException) -> None:
        if self.running:  # before that, `start` raises it
            error = RuntimeError("one of Faust's services has crashed")
            error.__cause__ = reason
            self.owner.listener.failed(error)


class _Unchanged(faust.Schema):
    def loads_key(self, app: Any, message: Any, **options: Any) -> Any:
        return message.key

    def loads_value(self, app: Any, message: Any, **options: Any) -> Any:
        return message.value


class _Store(memory.Store):
    """The table's contents: a stream's name gives its partial estimates."""

    def __post_init__(self) -> None:
        self.hold(State())

    def hold(self, state: State, followed: Collection[TopicPartition] = ()) -> None:
        self.contents, self.data, self.followed = state, state.streams, followed

    def has_reached(self, ends: Mapping[TopicPartition, int]) -> bool:
        return all(self.contents.ends.get(source.partition, -1) >= end for source, end in ends.items())

    def apply_changelog_batch(self, batch: Iterable[Any], to_key: Any, to_value: Any) -> None:
        for fetch in (event.value for event in batch):
            if fetch.source in self.followed and fetch.covers(position := self.contents.ends[fetch.source.partition]):
                for records in fetch.records(position):
                    self.contents.replay(records)


class _Recovery(Service):
    """Passes the changelog to the table. `FaustApp.recover` decides what is read, and when it is enough."""

    def __init__(self, app: Any, **options: Any) -> None:
        super().__init__(**options)
        self.app = app
        self.completed = Event()
        self.completed.set()

    def on_partitions_revoked(self, revoked: Any) -> None:
        pass

    async def on_rebalance(self, *assignment: Any) -> None:
        pass

    @Service.task
    async def _apply(self) -> None:
        owner = self.app.owner
        while not self.should_stop:
            owner.table.apply_changelog_batch([await self.app.tables.changelog_queue.get()])
            owner.listener.recovered_some()


class _Tables(TableManager):
    _recovery: Any

    async def on_start(self) -> None:
        """As Faust's, less a second's sleep."""
        self._recovery = _Recovery(self.app, beacon=self.beacon, loop=self.loop)
        await self._update_channels()
        await self.recovery.start()


class _StartPaused(driver.ConsumerRebalanceListener):
    async def on_partitions_assigned(self, assigned: Any) -> None:
        consumer = self._thread._ensure_consumer()
        for partition in assigned:
            consumer.seek(partition, 0)  # any position will do, so that aiokafka does not look for one
            consumer.pause(partition)
        await super().on_partitions_assigned(assigned)


class _DaemonThread(WorkerThread):
    """A consumer that waits for a broker that is gone must not keep the process alive."""

    def __init__(self, service: Any, **options: Any) -> None:
        super().__init__(service, **options)
        self.daemon = True


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    """It sends heartbeats whatever the agent is doing."""

    Worker = _DaemonThread
    app: Any
    _unfinished: Set[KafkaPartition] = frozenset()  # whose last fetch left records behind

    def _create_worker_consumer(self, transport: Any) -> AIOKafkaConsumer:
        owner = self.app.owner
        session_ms = int(owner.settings.worker.session_timeout * 1000)
        consumer = clients.Consumer(
            **client_options(owner.settings),
            group_id=owner.settings.prefix,
            partition_assignment_strategy=[owner.assignor],
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=_HEARTBEAT_MS,
            rebalance_timeout_ms=max(30_000, session_ms),
            request_timeout_ms=max(30_000, session_ms) + 10_000,
            fetch_max_wait_ms=100,
            fetch_max_bytes=buffers.MOST_FETCHED,
            max_partition_fetch_bytes=_FETCH_BYTES,
        )
        zero_copy.adapt(consumer)
        return consumer

    async def on_start(self) -> None:
        await super().on_start()
        fetcher = self._ensure_consumer()._fetcher
        self.gathering = Gathering(fetcher)
        # While a busy partition's records wait for the agent, do not start a long poll of the idle ones alone.
        fetcher._prefetch_backoff = 60

    def run(self, work: Coroutine[Any, Any, Any]) -> Awaitable[Any]:
        """Unlike Faust's `call_thread`, this can be cancelled, and does not queue behind other calls."""
        return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self.thread_loop))

    async def poll(self, timeout: float) -> tuple[int, list[Fetch]]:
        """What has been fetched, and in which generation of the group."""
        consumer = self._ensure_consumer()
        consumer._coordinator.check_errors()
        fetcher = consumer._fetcher
        if fetcher.error_future.done():
            fetcher.error_future.result()
        with fetcher._subscriptions.fetch_context():
            if not fetcher._records:
                waiter = fetcher._create_fetch_waiter()
                await asyncio.wait([waiter], timeout=timeout)
                if not waiter.cancel():
                    waiter.result()
        results, fetches, unfinished = dict(fetcher._records), [], self._unfinished - fetcher._records.keys()
        fetcher._records.clear()
        fetcher._notify(fetcher._wait_consume_future)
        for partition, result in results.items():
            if not isinstance(result, FetchResult):
                result.check_raise()
            elif result.check_assignment(partition):
                response = result._partition_records
                fetches.append(zero_copy.unpack(response, self.app.owner.settings.worker.max_batch_bytes))
                result._update_position()
                if fetches[-1].end < (consumer.last_stable_offset(partition) or 0):
                    unfinished |= {partition}
        self._unfinished = unfinished and (unfinished & consumer.assignment()) - consumer.paused()
        if self._unfinished:
            self.gathering.end()  # the next fetch is made while this one is read
        elif fetches:
            self.gathering.begin(self.app.owner.listener.streams())
        return self.app.consumer_generation_id, fetches


def _message(fetch: Any, generation: int) -> ConsumerMessage:
    return ConsumerMessage(
        topic=fetch.source.topic,
        partition=fetch.source.partition,
        offset=fetch.end - 1,
        timestamp=time.time(),
        timestamp_type=0,
        headers=None,
        key=None,
        value=fetch,
        checksum=None,
        generation_id=generation,
    )


class _Consumer(driver.Consumer):
    RebalanceListener = _StartPaused
    app: Any
    _thread: _ConsumerThread
    delivering = False

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Any]]:
        try:
            generation, fetches = await self._thread.run(self._thread.poll(timeout))
        except errors.KafkaError as error:
            self.app.owner.listener.failed(error)
            await self.sleep(timeout)
            return
        self.delivering = True
        try:
            for fetch in fetches:
                if self.flow_active and generation == self.app.consumer_generation_id:
                    partition = TP(*fetch.source)
                    self._read_offset.pop(partition, None)  # Faust would drop what is read again after a seek
                    yield partition, _message(fetch, generation)
        finally:
            self.delivering = False

    def on_buffer_full(self, tp: TP) -> None:
        """A full queue holds up `getmany`, which is all the back pressure that is needed."""

    async def verify_all_partitions_active(self) -> None:
        """Faust's watchdog takes a paused partition for a stalled one."""


class _Producer(driver.Producer):
    app: Any

    def _new_producer(self, transactional_id: str | None = None) -> AIOKafkaProducer:
        owner = self.app.owner
        return clients.Producer(
            **client_options(owner.settings),
            linger_ms=5,
            max_batch_size=min(_LARGEST_BATCH, before_compression(owner.largest_record)),
            max_request_size=LARGEST_RECORD,
        )

    async def flush(self) -> None:
        """The session waits for its own writes, with a time limit."""


class _Transport(driver.Transport):
    Consumer = _Consumer
    Producer = _Producer
