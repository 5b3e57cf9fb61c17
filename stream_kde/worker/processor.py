"""Records in; changed parts, rejections and checkpoints out. There are no sockets here, and nothing waits."""

import dataclasses
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from stream_kde.estimator import NewerStateError, StateError, StreamKDE
from stream_kde.estimator.options import Options, as_arguments
from stream_kde.formats.events import Decoder
from stream_kde.settings import Settings
from stream_kde.web.status import Status
from stream_kde.worker.changelog import Progress
from stream_kde.worker.lane import Lane, overfull
from stream_kde.worker.messages import DONE, Command, decode_command
from stream_kde.worker.part import Part
from stream_kde.worker.records import Records, Rejection, Source, Write
from stream_kde.worker.state import State
from stream_kde.worker.topics import Names

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """`parts` serialises as it is read, between other work. `progress` may be written only after all of it."""

    parts: Iterator[Write]
    progress: dict[Source, Progress]


class Processor:
    """Applies each record of the given partitions to the state once, however often it is read."""

    def __init__(
        self,
        settings: Settings,
        decoder: Decoder,
        status: Status,
        state: State,
        starts: Mapping[Source, Progress],
        on_change: Callable[[Part], None],
    ) -> None:
        self._settings, self._decoder, self._status, self._state = settings, decoder, status, state
        self._on_change = on_change
        self._commands_topic = Names.of(settings).commands
        self.lanes = {source: Lane(start, partial(self._admit, source)) for source, start in starts.items()}
        self._admitted = {part.stream for part in state.parts() if not part.deleted}
        status.streams = len(self._admitted)

    def check_state(self) -> None:
        """Raise if a part could not be restored."""
        for part in self._state.parts():
            if isinstance(part.content, StateError):
                part.estimator()

    def ingest(self, records: Records) -> list[Rejection]:
        """Take in source records. If the decoder raises `SchemaNeeded`, nothing has changed."""
        status, lane = self._status, self.lanes[records.source]
        with status.timing("decode"):
            batch = self._decoder.decode(records.keys, records.values)
        with status.timing("update"):
            added = lane.add(records, batch)
        while (fullest := overfull(self.lanes)) is not None:
            self.flush(fullest)
        status.records += len(records.values)
        status.skipped += batch.skipped
        status.observed += added.observed
        status.missing += added.missing
        faults = added.refusals | {reject.record: (reject.code, reject.detail) for reject in batch.rejects}
        status.rejected.update(code for code, _ in faults.values())
        return [
            Rejection(records.source, int(records.offsets[at]), records.keys[at], records.values[at], ": ".join(fault))
            for at, fault in sorted(faults.items())
        ]

    def _admit(self, source: Source, stream: str) -> tuple[Options, int] | None:
        if stream not in self._admitted:
            if len(self._admitted) >= self._settings.worker.max_streams:
                return None
            self._admitted.add(stream)
            self._status.streams = len(self._admitted)
        parts = self._state.streams.get(stream, {})
        own = parts.get(source)
        # A stream keeps the options that it started with, on any partition, until it is reset.
        estimators = (part.estimator() for part in (own, *parts.values()) if part is not None)
        started = next((estimator for estimator in estimators if estimator is not None), None)
        options = self._settings.options_for(stream) if started is None else started.options
        return options, 0 if own is None else own.position

    def flush(self, source: Source) -> None:
        """Pass what a partition's lane has gathered to the estimators."""
        started, now, choosing = time.thread_time(), time.time(), 0.0
        lane = self.lanes[source]
        position = lane.base + lane.read
        for stream, options, columns in lane.flush():
            part = self._state.part(stream, source)
            if (estimator := part.estimator()) is None:
                estimator = part.content = StreamKDE(*as_arguments(options))
            choosing -= estimator.bandwidth_seconds
            estimator.update(columns.value, covariate=columns.covariate, propensity=columns.propensity)
            choosing += estimator.bandwidth_seconds
            part.position, part.deleted = position, False
            self._changed(part, now)
        self._status.cpu_seconds["bandwidth"] += max(choosing, 0.0)
        self._status.cpu_seconds["update"] += max(time.thread_time() - started - choosing, 0.0)

    def flushes(self) -> Iterator[None]:
        """Flush every lane. Yields, so as to be paced."""
        for source in self.lanes:
            self.flush(source)
            yield

    def _changed(self, part: Part, now: float) -> None:
        part.touched = now
        self._state.unsaved[part] = None
        self._on_change(part)

    def obey(self, records: Records) -> None:
        """Carry out the operator's commands for one shard."""
        lane = self.lanes[records.source]
        for value, offset in zip(records.values, records.offsets.tolist(), strict=True):
            try:
                command = decode_command(value or b"")
            except ValueError as error:
                log.error("Ignoring the command at offset %d in %s: %s", offset, records.source, error)
            else:
                self._obey(command, records.source.partition, lane.base + offset)
        lane.read = lane.flushed = records.end

    def _obey(self, command: Command, shard: int, number: int) -> None:
        self._flush_all()
        parts = self._state.streams.get(command.stream, {})
        for source in {*parts, *self.lanes}:
            if self._state.shard_of(source) != shard:
                continue
            part, lane = parts.get(source), self.lanes.get(source)
            position = 0 if lane is None else lane.base + max(lane.read, _sent(command, source, lane))
            if part is None and (lane is None or position == lane.base + lane.read):
                continue
            if part is not None and isinstance(part.content, NewerStateError):
                continue  # a later release may have obeyed this command already
            if part is None or number >= part.commands:
                gone = command.action == "delete" or part is None or part.deleted
                self._clear(self._state.part(command.stream, source), position, gone)
                log.info("Stream %r, %s: %s by an operator", command.stream, source, DONE[command.action])

    def expire(self, streams: list[str], idle_since: float) -> None:
        """Delete those of the streams whose parts here have not changed since that time."""
        self._flush_all()
        for stream in streams:
            parts = [part for part in self._state.streams.get(stream, {}).values() if not part.deleted]
            if all(part.touched < idle_since for part in parts):
                for part in parts:
                    self._clear(part, part.position, deleted=True)

    def _flush_all(self) -> None:
        for source, lane in self.lanes.items():
            self.flush(source)
            lane.forget_streams()

    def _clear(self, part: Part, position: int, deleted: bool) -> None:
        part.content, part.position, part.deleted = None, max(part.position, position), deleted
        self._changed(part, time.time())
        if all(sibling.deleted for sibling in self._state.streams[part.stream].values()):
            self._admitted.discard(part.stream)
            self._status.streams = len(self._admitted)

    def checkpoint(self) -> Checkpoint:
        """Cover everything that has been flushed so far."""
        progress = {source: lane.progress() for source, lane in self.lanes.items()}
        moved = {source: now for source, now in progress.items() if now != self._state.progress.get(source)}
        return Checkpoint(map(self._save, list(self._state.unsaved)), moved)

    def _save(self, part: Part) -> Write:
        commands = self.lanes[Source(self._commands_topic, self._state.shard_of(part.source))]
        with self._status.timing("checkpoint"):
            return self._state.save_part(part, max(part.commands, commands.base + commands.read))


def _sent(command: Command, source: Source, lane: Lane) -> int:
    """The partition's end offset when the command was given, if it is known."""
    extent = command.sent.get(source.topic)
    if extent is None or extent.topic_id != lane.topic_id or source.partition >= len(extent.ends):
        return 0
    return extent.ends[source.partition]
