"""aiokafka's clients, changed so that they outlast the loss of any broker.

- A frozen broker holds up only the requests that are for it, and only until the cluster has dropped it.
- Metadata comes from whichever broker answers first. Once no known one does, it comes from those that have lately left
  the cluster and may be back, or from the configured addresses.
- Asking about a topic never creates it.
- A quota's pauses are kept, and whatever Kafka gives as the cause of a delay is noted.
- The producer retries what Java's does, and its sequence numbers wrap as Java's do.

tests/worker/transport/test_clients.py checks each of these.
"""

import asyncio
import contextlib
import functools
import math
import random
import time
from collections.abc import Collection
from contextlib import AbstractAsyncContextManager
from typing import Any

import cramjam
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.client import AIOKafkaClient
from aiokafka.conn import AIOKafkaConnection, create_conn
from aiokafka.producer import sender
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record import default_records
from aiokafka.record._crecords import default_records as compiled_records
from isal import igzip

from stream_kde.kafka import connection
from stream_kde.settings import Settings

_METADATA_AGE_MS = 2000  # how soon a lost broker or an added partition is noticed
_METADATA_PAUSE_SECONDS = 0.05
_ANSWER_SECONDS = 10  # to connect, and for a request that any broker can answer
_HEAD_START_SECONDS = 0.5  # that one broker gets before the next is asked as well
_REMEMBERED_SECONDS = 3600  # the address of a broker that has left, for as long as others answer
_HOLDUP_SECONDS = 15  # for how long a cause is taken to last
_GZIP_LEVEL = 1  # of ISA-L, which is over twice as fast as zlib at its fastest, and compresses as well

# aiokafka has a group of connections for the coordinator and one for the rest. In a third, no request waits behind a
# fetch or a write.
_DEFAULT, _ANY_BROKER = 0, 2
_FAILURES = (OSError, errors.KafkaError)
_PASSING_WRITE_ERRORS = (2, 9, 13)  # a damaged request, a replica that is moving, a network fault
_COORDINATOR_ERRORS = (errors.GroupLoadInProgressError.errno, errors.GroupCoordinatorNotAvailableError.errno)

Address = tuple[str, int]


class InvalidRecordError(errors.BrokerResponseError):
    errno, message = 87, "INVALID_RECORD"


class FencedLeaderEpochError(errors.BrokerResponseError):
    errno, message, retriable, invalid_metadata = 74, "FENCED_LEADER_EPOCH", True, True


class UnknownLeaderEpochError(errors.BrokerResponseError):
    errno, message, retriable = 75, "UNKNOWN_LEADER_EPOCH", True


class OffsetNotAvailableError(errors.BrokerResponseError):
    errno, message, retriable = 78, "OFFSET_NOT_AVAILABLE", True


class ThrottlingQuotaExceededError(errors.BrokerResponseError):
    errno, message, retriable = 89, "THROTTLING_QUOTA_EXCEEDED", True


# These came after aiokafka's table, which takes them all for one unknown error that is never retried.
errors.kafka_errors.update(
    {error.errno: error for error in errors.BrokerResponseError.__subclasses__() if error.__module__ == __name__}
)


class Client(AIOKafkaClient):
    """What each of aiokafka's clients keeps its connections and metadata in."""

    @classmethod
    def adopt(cls, stock: Any) -> "Client":
        """aiokafka's clients make their own, and take no other."""
        stock.__class__ = cls
        stock._start_afresh()
        return stock

    def _start_afresh(self) -> None:
        self._metadata_max_age_ms = _METADATA_AGE_MS
        self._connecting: dict[tuple[int, int], asyncio.Task[AIOKafkaConnection]] = {}
        self._asking: set[asyncio.Task[Any]] = set()
        self._paused_until: dict[int, float] = {}
        self._cluster_id: str | None = None
        self._last_listed: dict[Address, float] = {}
        self._refresh_at = 0.0
        self._holdup = "", 0.0

    def holdup(self) -> str | None:
        """What Kafka has lately done to delay this client. Any thread may ask."""
        cause, until = self._holdup
        return cause if time.monotonic() < until else None

    def _note(self, cause: str, seconds: float = 0.0) -> None:
        self._holdup = cause, time.monotonic() + seconds + _HOLDUP_SECONDS

    async def bootstrap(self) -> None:
        self._learn(self.cluster, await self.ask_any(MetadataRequest([], False)))
        self._sync_task: Any = self._sync_task or asyncio.create_task(self._md_synchronizer())

    async def close(self) -> None:
        for task in [*self._connecting.values(), *self._asking]:
            task.cancel()
        await super().close()

    async def _metadata_update(self, cluster: Any, topics: Collection[str] | None) -> bool:
        await asyncio.sleep(self._refresh_at - time.monotonic())  # aiokafka asks without a pause in an outage
        try:
            metadata = await self.ask_any(MetadataRequest(None if topics is None else list(topics), False))
        except errors.KafkaError:
            return False
        finally:
            self._refresh_at = time.monotonic() + _METADATA_PAUSE_SECONDS
        self._learn(cluster, metadata)
        self._drop_departed()
        return bool(metadata.brokers)

    def _learn(self, cluster: Any, metadata: Any) -> None:
        cluster.update_metadata(metadata)
        if metadata.brokers:  # a broker that is starting lists none
            self._cluster_id, now = metadata.cluster_id, time.monotonic()
            recent = {address: when for address, when in self._last_listed.items() if now - when < _REMEMBERED_SECONDS}
            self._last_listed = recent | dict.fromkeys(self._listed(), now)

    def _listed(self) -> set[Address]:
        return {(broker.host, broker.port) for broker in self.cluster.brokers()}

    def _address(self, node: int) -> Address | None:
        broker = self.cluster.broker_metadata(node)
        return broker and (broker.host, broker.port)

    def _drop_departed(self) -> None:
        """Fail the requests that wait on brokers which the cluster has dropped, so that they are sent elsewhere."""
        for (node, _), link in list(self._conns.items()):
            if self._address(node) != (link.host, link.port):
                link.close()
        for (node, _), connecting in self._connecting.items():
            if self._address(node) is None:
                connecting.cancel()

    async def ask_any(self, request: Any) -> Any:
        """The first answer to a request that changes nothing. If none comes, the error's cause is the last failure."""
        nodes = [broker.nodeId for broker in self.cluster.brokers()]
        nodes.sort(key=lambda node: (self._is_busy(node), random.random()))
        untried = [functools.partial(self._ask_broker, node) for node in nodes]
        configured = [(host, port) for host, port, _ in self.hosts]
        departed = self._last_listed.keys() - self._listed() - set(configured)
        untried += [functools.partial(self._ask_departed, address) for address in departed]
        untried += [functools.partial(self._ask_address, address) for address in configured]
        waiting: set[asyncio.Task[Any]] = set()
        failure = None
        while untried or waiting:
            if untried:
                # Never cancelled, so that a connection which gives no answer is closed.
                waiting.add(task := asyncio.create_task(untried.pop(0)(request)))
                self._asking.add(task)
                task.add_done_callback(self._asked)
            patience = _HEAD_START_SECONDS if untried else None
            done, waiting = await asyncio.wait(waiting, timeout=patience, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                failure = task.exception()
                if not isinstance(failure, _FAILURES) or isinstance(failure, errors.IncompatibleBrokerVersion):
                    return task.result()
        raise errors.KafkaConnectionError("no broker answers") from failure

    def _asked(self, task: asyncio.Task[Any]) -> None:
        self._asking.discard(task)
        if not task.cancelled():
            task.exception()  # or asyncio would log it

    def _is_busy(self, node: int) -> bool:
        link = self._conns.get((node, _ANY_BROKER))
        return (node, _ANY_BROKER) in self._connecting or bool(link and link._requests)

    async def _ask_broker(self, node: int, request: Any) -> Any:
        if (link := await self._get_conn(node, group=_ANY_BROKER)) is None:
            raise errors.NodeNotReadyError
        try:
            return await asyncio.wait_for(link.send(request), _ANSWER_SECONDS)
        except TimeoutError:
            link.close()
            raise

    async def _ask_departed(self, address: Address, request: Any) -> Any:
        if (await self._ask_address(address, MetadataRequest([], False))).cluster_id != self._cluster_id:
            raise errors.KafkaConnectionError("another cluster has taken the address")
        return await self._ask_address(address, request)

    async def _ask_address(self, address: Address, request: Any) -> Any:
        link = await self._connect(address)
        try:
            return await asyncio.wait_for(link.send(request), _ANSWER_SECONDS)
        finally:
            link.close()

    async def _get_conn(self, node: int, *, group: int = _DEFAULT, no_hint: bool = False) -> AIOKafkaConnection | None:
        """aiokafka's makes one connection at a time, so a frozen broker would keep it from all the others."""
        key = node, group
        if key in self._conns and self._conns[key].connected():
            return self._conns[key]
        if (address := self._address(node)) is not None:
            if (connecting := self._connecting.get(key)) is None:
                connecting = self._connecting[key] = asyncio.create_task(self._connect(address))
                connecting.add_done_callback(functools.partial(self._connected, key))
            await asyncio.wait([connecting])
            if key in self._conns and self._conns[key].connected():
                return self._conns[key]
            self._note(f"broker {node} at {address[0]}:{address[1]} does not answer")
        self.force_metadata_update()
        return None

    def _connected(self, key: tuple[int, int], connecting: asyncio.Task[AIOKafkaConnection]) -> None:
        del self._connecting[key]
        if not connecting.cancelled() and connecting.exception() is None:
            self._conns[key] = connecting.result()

    async def _connect(self, address: Address) -> AIOKafkaConnection:
        async with asyncio.timeout(_ANSWER_SECONDS):
            return await create_conn(
                *address,
                client_id=self._client_id,
                request_timeout_ms=self._request_timeout_ms,
                ssl_context=self._ssl_context,
                security_protocol=self._security_protocol,
                on_close=self._on_connection_closed,
                max_idle_ms=self._connections_max_idle_ms,
                sasl_mechanism=self._sasl_mechanism,
                sasl_plain_username=self._sasl_plain_username,
                sasl_plain_password=self._sasl_plain_password,
            )

    async def send(self, node: int, request: Any, *, group: int = _DEFAULT) -> Any:
        # The broker reads nothing during a quota's pause, so a request would time out and be charged twice.
        if group == _DEFAULT and (pause := self._paused_until.get(node, 0.0) - time.monotonic()) > 0:
            await asyncio.sleep(pause)
        try:
            response = await super().send(node, request, group=group)
        except errors.RequestTimedOutError:
            self._note(f"broker {node} does not answer in time")
            raise
        if seconds := getattr(response, "throttle_time_ms", 0) / 1000:
            self._paused_until[node] = time.monotonic() + seconds
            self._note(f"broker {node} throttles this client, which is over its quota. Raise the quota", seconds)
        if getattr(response, "error_code", 0) in _COORDINATOR_ERRORS:
            self._note("the consumer group has no coordinator")
        if isinstance(request, ProduceRequest):
            for topic, partitions in response.topics:
                for code in {code for _, code, *_ in partitions if code}:
                    self._note(_why_not_written(topic, errors.for_code(code)))
        return response


def _why_not_written(topic: str, error: type[errors.BrokerResponseError]) -> str:
    if error in (errors.NotEnoughReplicasError, errors.NotEnoughReplicasAfterAppendError):
        return f"{topic} has fewer in-sync replicas than its min.insync.replicas. Bring its brokers back"
    return f"Kafka answers writes to {topic} with {error.__name__}"


class Admin(AIOKafkaAdminClient):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.client = Client.adopt(self._client)

    async def _send_request(self, request: Any, node_id: int | None = None) -> Any:
        return await (self.client.ask_any(request) if node_id is None else self._send_request_to_node(node_id, request))

    async def _send_request_to_node(self, node_id: int, request: Any) -> Any:
        with contextlib.suppress(errors.KafkaConnectionError):  # as when the connection's login has expired
            return await self.client.send(node_id, request)
        return await self.client.send(node_id, request)


class Consumer(AIOKafkaConsumer):
    def __init__(self, *topics: str, **options: Any) -> None:
        super().__init__(*topics, **options)
        self.client = Client.adopt(self._client)


class Producer(AIOKafkaProducer):
    """It keeps a retried write from landing after a later one, and retries for as long as it takes.

    It compresses with gzip, the one codec that every Kafka client and service reads with no extra library.
    """

    client: Client

    def __init__(self, **options: Any) -> None:
        super().__init__(enable_idempotence=True, compression_type="gzip", **options)
        Client.adopt(self.client)
        self._message_accumulator._batch_ttl = math.inf  # or it gives up on a partition that has no leader
        self._txn_manager.increment_sequence_number = self._advance_sequence
        sender.SendProduceReqHandler = _ProduceHandler
        default_records.gzip_encode = compiled_records.gzip_encode = _gzip

    def _advance_sequence(self, partition: Any, records: int) -> None:
        """After 2**31 - 1 comes 0. aiokafka goes negative, which the broker refuses."""
        sequences = self._txn_manager._sequence_numbers
        sequences[partition] = (sequences[partition] + records) % 2**31


class _ProduceHandler(sender.SendProduceReqHandler):
    def _can_retry(self, error: errors.KafkaError, batch: Any) -> bool:
        passing = isinstance(self._client, Client) and getattr(error, "errno", None) in _PASSING_WRITE_ERRORS
        return passing or super()._can_retry(error, batch)


def _gzip(data: bytes) -> bytes:
    """Random bytes are stored as they are, which adds next to nothing."""
    compressed = igzip.compress(data, _GZIP_LEVEL, mtime=0)
    return compressed if len(compressed) <= len(data) else bytes(cramjam.gzip.compress(data, level=0))


def admin(settings: Settings) -> AbstractAsyncContextManager[Admin]:
    return connection.started(Admin, settings)


def consumer(settings: Settings) -> AbstractAsyncContextManager[Consumer]:
    """It is in no group, and sees only committed transactions."""
    return connection.started(Consumer, settings, isolation_level="read_committed")


async def takes_keyless_records(settings: Settings, topic: str) -> bool:
    """Whether a topic is not compacted, for a user who may not read its policy. If so, it gains an empty record."""
    async with connection.producer(settings) as producer:
        with contextlib.suppress(InvalidRecordError, errors.CorruptRecordException):  # the second before Kafka 2.4
            batch = producer.create_batch()  # `send` refuses a record with neither key nor value
            batch.append(timestamp=None, key=None, value=None)
            await (await producer.send_batch(batch, topic, partition=0))
            return True
    return False
