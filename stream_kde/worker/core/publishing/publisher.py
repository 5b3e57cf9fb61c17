"""Changed partial estimates in; snapshots out, one for each stream however many partitions it is on.

A stream's snapshot is published by the worker that owns its home shard. With Java's partitioner its events arrive there
too. Any other worker that holds a partial estimate of it ships that whole whenever it changes. Shipments are never
stored: after each rebalance the workers greet each other and ship everything again, and a worker publishes nothing
until it has heard from all the others.

A stream with only a few events waits for its first snapshot in a queue of its own, which gets the time that the others
leave. So a flood of keys that come once, such as request ids, does not hold up the established streams.
"""

import math
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from aiokafka.partitioner import murmur2

from stream_kde.settings import Settings
from stream_kde.worker.core.messages import Expire, Hello, Message, Shipment, Shipped, encode_message
from stream_kde.worker.core.partial import PartialEstimate, Streams
from stream_kde.worker.core.publishing.snapshotter import Snapshotter
from stream_kde.worker.core.records import TopicPartition, Write
from stream_kde.worker.core.state import State
from stream_kde.worker.status import Status

_FEW_EVENTS = 10
_TOGETHER = 8  # partial estimates that fill a group of streams; more gain little, and reading waits for all of them

_BeforeTurn = Callable[[Iterable[TopicPartition]], None]


def snapshot_partition(key: bytes, partitions: int) -> int:
    """As Java's partitioner chooses."""
    return (murmur2(key) & 0x7FFFFFFF) % partitions


@dataclass(frozen=True)
class Placement:
    """What one generation of the consumer group gives this worker."""

    generation: int
    shards: frozenset[int]
    shard_count: int
    snapshot_partitions: int
    leaving: frozenset[int] = frozenset()  # of its shards, those that the next rebalance may take
    coming: frozenset[int] = frozenset()  # other workers' shards that it is to have next

    def home(self, stream: str) -> int:
        return snapshot_partition(stream.encode(), self.snapshot_partitions) % self.shard_count


class Output(NamedTuple):
    relayed: bool  # for the relay topic, or else for the snapshots topic
    write: Write


class Publisher:
    def __init__(
        self,
        settings: Settings,
        status: Status,
        state: State,
        placement: Placement,
        catch_up: Callable[[PartialEstimate], None],
    ) -> None:
        self._settings, self._status, self.placement, self._catch_up = settings, status, placement, catch_up
        streams = self._streams = state.streams
        self._packer = state.packer
        self._homes: dict[str, int] = {}
        self._shipped_here: Streams = {}
        self._heard_from = set(placement.shards)
        self._addresses: dict[int, int] = {}  # another worker's shard -> the relay partition that we write to it on
        self._urgent: deque[tuple[int, PartialEstimate | Message]] = deque()
        self._to_ship: OrderedDict[PartialEstimate, None] = OrderedDict()
        self._changed: dict[str, None] = {}
        self._published_at: dict[str, float] = {}
        # Whoever had these streams before may have stopped short of their last snapshot.
        self._inherited = OrderedDict.fromkeys(stream for stream in streams if self._is_home(stream))
        self._established = set(streams)
        self._newcomers: OrderedDict[str, None] = OrderedDict()
        self._snapshotter = Snapshotter(settings, status)
        self._urgent += ((shard, self._hello()) for shard in self.unheard if placement.shards)

    @property
    def unheard(self) -> list[int]:
        """The shards whose owners have yet to ship their partial estimates."""
        return [shard for shard in range(self.placement.shard_count) if shard not in self._heard_from]

    def _home(self, stream: str) -> int:
        if (home := self._homes.get(stream)) is None:
            home = self._homes[stream] = self.placement.home(stream)
        return home

    def _is_home(self, stream: str) -> bool:
        return self._home(stream) in self.placement.shards

    def _hello(self) -> Hello:
        return Hello(self.placement.generation, sorted(self.placement.shards))

    def partial_changed(self, partial: PartialEstimate) -> None:
        if self._is_newcomer(partial.stream):
            return
        home = self._home(partial.stream)
        if home in self.placement.shards:
            self._changed[partial.stream] = None
        elif home in self._addresses:
            self._to_ship[partial] = None

    def _is_newcomer(self, stream: str) -> bool:
        """Whether a stream that has changed must wait with the newcomers, which it then does."""
        if stream in self._established:
            return False
        if self._events(stream) < _FEW_EVENTS:
            self._newcomers[stream] = None
            return True
        self._establish(stream)
        return False

    def _establish(self, stream: str) -> None:
        """Queue all that has waited with the newcomers."""
        self._established.add(stream)
        self._newcomers.pop(stream, None)
        if not self._is_home(stream) and self._home(stream) in self._addresses:
            self._to_ship |= dict.fromkeys(self._streams.get(stream, {}).values())

    def _events(self, stream: str) -> int:
        return sum(partial.count() for partial in self._partials(stream))

    def overwritten(self, stream: str) -> None:
        """A worker of an earlier generation has published this stream late."""
        if self._is_home(stream):
            self._changed[stream] = None

    def receive(self, message: Hello | Shipment | Shipped) -> None:
        match message:
            case Hello(shards=shards) if shards[0] not in self._addresses:
                self._welcome(shards)
            case Shipped(shards=shards):
                self._heard_from.update(shards)
            case Shipment():
                self._keep(message)

    def _welcome(self, shards: list[int]) -> None:
        address = shards[0]
        self._addresses |= dict.fromkeys(shards, address)
        # The other worker may have started listening only after our first greeting.
        self._urgent.append((address, self._hello()))
        for stream, partials in self._streams.items():
            if self._addresses.get(self._home(stream)) == address:
                self._urgent += ((address, partial) for partial in partials.values())
        self._urgent.append((address, Shipped(self.placement.generation, sorted(self.placement.shards))))

    def _keep(self, shipment: Shipment) -> None:
        stream, source = shipment.stream, TopicPartition(shipment.topic, shipment.partition)
        partials = self._shipped_here.setdefault(stream, {})
        if (last := partials.pop(source, None)) is not None:
            self._packer.forget(last)
        if not shipment.deleted:
            content = shipment.estimator and self._packer.shelf.put(shipment.estimator)
            partials[source] = PartialEstimate(stream, source, self._packer, touched=shipment.touched, content=content)
        if not partials:
            del self._shipped_here[stream]
        if not self._is_newcomer(stream):
            self._changed[stream] = None

    def _partials(self, stream: str) -> list[PartialEstimate]:
        """In an order that does not depend on which worker holds which."""
        partials = self._streams.get(stream, {}) | self._shipped_here.get(stream, {})
        return [partials[source] for source in sorted(partials) if not partials[source].deleted]

    def idle_streams(self, since: float) -> list[str]:
        """The streams published here that have not changed anywhere since then. Their other holders are told."""
        if self.unheard:
            return []
        known = (stream for stream in self._streams.keys() | self._shipped_here.keys() if self._is_home(stream))
        idle = [
            name for name in known if max((partial.touched for partial in self._partials(name)), default=since) < since
        ]
        if (most := self._settings.worker.expire_up_to) is not None:
            idle = [stream for stream in idle if self._events(stream) <= most]
        for stream in idle:
            shards = {source.partition % self.placement.shard_count for source in self._shipped_here.get(stream, ())}
            for address in {self._addresses[shard] for shard in shards}:
                self._urgent.append((address, Expire(self.placement.generation, stream)))
        return idle

    def urgent(self) -> Iterator[Output]:
        """What other workers are waiting for."""
        while self._urgent:
            yield self._relay(*self._urgent.popleft())

    def changes(self, before_turn: _BeforeTurn = lambda sources: None) -> Iterator[Output]:
        """One turn for everything that has changed by now. The stream with the oldest snapshot goes first.

        `before_turn` is given the partitions here of each stream, and may bring it up to date.
        """
        for _ in range(len(self._to_ship)):
            partial, _ = self._to_ship.popitem(last=False)
            yield self._relay(self._addresses[self._home(partial.stream)], partial)
        if self.unheard:
            return
        started = time.monotonic()
        yield from self._turns(before_turn, published_before=math.inf)
        # The last streams of the round before had had no time to change, and would otherwise wait for twice as long.
        yield from self._turns(before_turn, published_before=started)

    def _turns(self, before_turn: _BeforeTurn, published_before: float) -> Iterator[Output]:
        last = {stream: self._published_at.get(stream, 0.0) for stream in self._changed}
        due = sorted((stream for stream, when in last.items() if when < published_before), key=last.__getitem__)
        for streams in self._groups(due):
            for stream in streams:
                before_turn(self._streams.get(stream, ()))
            yield from self._publish(streams)

    def _groups(self, streams: list[str]) -> Iterator[list[str]]:
        """Those whose snapshots are made at once. A snapshot's cost grows with the partial estimates that it merges."""
        group: list[str] = []
        size = 0
        for stream in streams:
            group.append(stream)
            size += max(len(self._partials(stream)), 1)
            if size >= _TOGETHER:
                yield group
                group, size = [], 0
        if group:
            yield group

    def first_turns(self) -> Iterator[Output]:
        """The newcomers, and by turns with them the streams that have not been published since the rebalance."""
        while (self._newcomers or self._inherited) and not self.unheard:
            if self._newcomers:
                stream, _ = self._newcomers.popitem(last=False)
                self._established.add(stream)
                if self._is_home(stream):
                    yield from self._publish([stream])
                elif (address := self._addresses.get(self._home(stream))) is not None:
                    for partial in list(self._streams.get(stream, {}).values()):
                        yield self._relay(address, partial)
            if self._inherited:
                yield from self._publish([next(iter(self._inherited))])

    def _relay(self, address: int, what: PartialEstimate | Message) -> Output:
        if isinstance(what, PartialEstimate):
            self._catch_up(what)
            with self._status.timing("snapshot"):
                state = what.to_bytes()
            what = Shipment(self.placement.generation, what.stream, *what.source, what.touched, what.deleted, state)
            if what.deleted:
                self._forget(what.stream)
        return Output(True, Write(address, None, encode_message(what)))

    def _publish(self, streams: list[str]) -> list[Output]:
        living = {stream: partials for stream in streams if (partials := self._begin_turn(stream))}
        outputs = [self._output(stream, value) for stream, value in self._snapshotter.encoded(living).items()]
        for stream in streams:
            if stream not in living:
                outputs.append(self._output(stream, None))
                self._status.forget(stream)
                self._forget(stream)
        return outputs

    def _output(self, stream: str, snapshot: bytes | None) -> Output:
        key = stream.encode()
        return Output(False, Write(snapshot_partition(key, self.placement.snapshot_partitions), key, snapshot))

    def _begin_turn(self, stream: str) -> list[PartialEstimate]:
        """Returns the stream's partial estimates, with no events waiting."""
        self._changed.pop(stream, None)
        self._inherited.pop(stream, None)
        self._published_at[stream] = time.monotonic()
        partials = self._partials(stream)
        for partial in partials:
            self._catch_up(partial)
        return partials

    def _forget(self, stream: str) -> None:
        self._homes.pop(stream, None)
        self._published_at.pop(stream, None)
        self._established.discard(stream)
