"""Records in; changed partial estimates, rejections and checkpoints out."""

import dataclasses
import logging
import time
from collections.abc import Callable, Collection, Iterator, Mapping

from stream_kde.columns import Columns
from stream_kde.estimator import NewerStateError, StateError
from stream_kde.estimator.options import Options
from stream_kde.formats.events import Decoder
from stream_kde.kafka.names import TopicNames
from stream_kde.settings import Settings
from stream_kde.worker.core.buffer import PartitionBuffer, room
from stream_kde.worker.core.changelog import Progress
from stream_kde.worker.core.messages import DONE, Command, decode_command
from stream_kde.worker.core.partial import PartialEstimate
from stream_kde.worker.core.records import Records, RejectedRecord, TopicPartition, Write
from stream_kde.worker.core.state import State
from stream_kde.worker.core.updater import Updater
from stream_kde.worker.core.windows.windowing import Windowing
from stream_kde.worker.status import Problem, Status

_COMMANDS_LOGGED = 10  # of those that come together

log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """`partials` serialises as it is read, between other work. `progress` may be written only after all of it."""

    partials: Iterator[Write]
    progress: dict[TopicPartition, Progress]


class Processor:
    """Applies each record of the given partitions to the state once, however often it is read."""

    def __init__(
        self,
        settings: Settings,
        decoder: Decoder,
        status: Status,
        state: State,
        starts: Mapping[TopicPartition, Progress],
        on_change: Callable[[PartialEstimate], None],
    ) -> None:
        self._settings, self._decoder, self._status, self._state = settings, decoder, status, state
        self._on_change = on_change
        self._commands_topic = TopicNames.of(settings).commands
        self.buffers = {source: PartitionBuffer(source, start, self) for source, start in starts.items()}
        self._room = 0  # the buffers have at least this much, so not every batch has to add them all up
        self._admitted = {partial.stream for partial in state.partials() if not partial.deleted}
        state.unsaved |= dict.fromkeys(filter(self._is_ahead, state.partials()))
        self.windowing = Windowing(settings, status, state, self._commands_applied)
        self.updater = Updater(status, self.windowing)
        status.distributions.rebalanced(self._admitted)
        status.streams = len(self._admitted)
        status.packed_bytes = state.packer.shelf.sizes
        status.problems.clear("too_many_streams")

    def _is_ahead(self, partial: PartialEstimate) -> bool:
        """Whether it accounts for records that are yet to be read.

        It must then be saved under this owner's token before they are passed. It may be one woken worker's late write,
        which another's could replace with less.
        """
        buffer = self.buffers.get(partial.source)
        return buffer is not None and (
            partial.position > buffer.base + buffer.read or partial.commands > self._commands_read(partial)
        )

    def _commands_read(self, partial: PartialEstimate) -> int:
        commands = self.buffers[TopicPartition(self._commands_topic, self._state.shard_of(partial.source))]
        return commands.base + commands.read

    def _commands_applied(self, partial: PartialEstimate) -> int:
        return max(partial.commands, self._commands_read(partial))

    def check_state(self) -> None:
        """Raise if a partial estimate could not be restored."""
        for partial in self._state.partials():
            if isinstance(partial.content, StateError):
                partial.estimator()

    def ingest(self, records: Records) -> list[RejectedRecord]:
        """Take in source records. If the decoder raises `SchemaNeeded`, nothing has changed."""
        status, buffer = self._status, self.buffers[records.source]
        with status.timing("decode"):
            batch = self._decoder.decode(records.keys, records.values, records.origin)
        load_before = buffer.load
        with status.timing("update"):
            added = buffer.add(records, batch)
            buffer.load += self.windowing.load_of(batch)
        self._room -= buffer.load - load_before
        if self._room <= 0:
            self._make_room()
        status.records += len(records.values)
        status.skipped += batch.skipped
        status.observed += added.observed
        status.missing += added.missing
        faults = added.refusals | {reject.record: (reject.code, reject.detail) for reject in batch.rejects}
        status.rejected.update(code for code, _ in faults.values())
        rejections = [
            RejectedRecord(
                records.source, int(records.offsets[at]), records.keys[at], records.values[at], ": ".join(fault)
            )
            for at, fault in sorted(faults.items())
        ]
        if unreadable := records.unreadable:
            status.records += unreadable.records
            status.rejected["unreadable_batch"] += unreadable.records
            log.error("Rejecting a batch in %s: %s.", records.source, unreadable.detail)
            reason = f"unreadable_batch: {unreadable.detail}"
            rejections.append(RejectedRecord(records.source, unreadable.offset, None, unreadable.data, reason))
        return rejections

    def _make_room(self) -> None:
        while (left := room(self.buffers.values())) <= 0:
            self.flush(max(self.buffers, key=lambda source: self.buffers[source].load))
        self._room = left

    def admit(self, streams: Collection[str]) -> bool:
        new = [stream for stream in streams if stream not in self._admitted]
        limit = self._settings.worker.max_streams
        if new and len(self._admitted) + len(new) > limit:
            self._status.problems.report(_no_room(limit))
            return False
        self._admitted.update(new)
        self._status.streams = len(self._admitted)
        return True

    def look_up(self, source: TopicPartition, stream: str) -> tuple[Options, int]:
        partials = self._state.streams.get(stream, {})
        own = partials.get(source)
        # A stream keeps the options that it started with, on any partition, until it is reset.
        started = (partial.started_with() for partial in (own, *partials.values()) if partial is not None)
        options = next(filter(None, started), None) or self._settings.options_for(stream)
        return options, 0 if own is None else own.position

    def flush(self, source: TopicPartition) -> None:
        """Pass on what a partition's buffer has gathered."""
        self.updater.add(self._arrivals(source))

    def _arrivals(self, source: TopicPartition) -> Iterator[tuple[PartialEstimate, Options, Columns]]:
        buffer, now = self.buffers[source], time.time()
        position = buffer.base + buffer.read
        for stream, options, columns in buffer.flush():
            partial = self._state.partial(stream, source)
            yield partial, options, columns
            partial.position, partial.deleted = position, False
            self._changed(partial, now)

    def flushes(self) -> Iterator[None]:
        """Flush every buffer. Yields, so as to be paced."""
        for source in self.buffers:
            self.flush(source)
            yield

    def _changed(self, partial: PartialEstimate, now: float) -> None:
        partial.touched = now
        self._state.unsaved[partial] = None
        self._on_change(partial)

    def apply_commands(self, records: Records) -> None:
        """Carry out the operator's commands for one shard."""
        buffer = self.buffers[records.source]
        self._flush_all()
        done: list[Command] = []
        for value, offset in zip(records.values, records.offsets.tolist(), strict=True):
            try:
                command = decode_command(value or b"")
            except ValueError as error:
                log.error("Ignoring the command at offset %d in %s: %s", offset, records.source, error)
            else:
                if self._apply_command(command, records.source.partition, buffer.base + offset):
                    done.append(command)
        buffer.read = buffer.flushed = records.end
        for command in done[:_COMMANDS_LOGGED]:
            log.info("Stream %r was %s by an operator.", command.stream, DONE[command.action])
        if len(done) > _COMMANDS_LOGGED:
            log.info("%d more streams were reset or deleted.", len(done) - _COMMANDS_LOGGED)

    def _apply_command(self, command: Command, shard: int, number: int) -> bool:
        """Whether the shard had any of the stream's events."""
        found = False
        partials = self._state.streams.get(command.stream, {})
        for source in {*partials, *self.buffers}:
            if self._state.shard_of(source) != shard:
                continue
            partial, buffer = partials.get(source), self.buffers.get(source)
            position = 0 if buffer is None else buffer.base + max(buffer.read, _sent(command, source, buffer))
            if partial is None and (buffer is None or position == buffer.base + buffer.read):
                continue
            if partial is not None and isinstance(partial.content, NewerStateError):
                continue  # a later release may have applied this command already
            if partial is None or number >= partial.commands:
                gone = command.action == "delete" or partial is None or partial.deleted
                self.updater.catch_up(cleared := self._state.partial(command.stream, source))
                self.windowing.remove(cleared)
                cleared.changed_windows, cleared.last_reset = (), number + 1
                self._clear(cleared, position, gone)
                found |= partial is not None
        return found

    def expire(self, streams: list[str], idle_since: float) -> None:
        """Delete those of the streams whose partial estimates here have not changed since that time."""
        self._flush_all()
        for stream in streams:
            partials = [partial for partial in self._state.streams.get(stream, {}).values() if not partial.deleted]
            if all(partial.touched < idle_since for partial in partials):
                for partial in partials:
                    self.updater.catch_up(partial)
                    self.windowing.outlive_estimator(partial)
                    self._clear(partial, partial.position, deleted=True)

    def _flush_all(self) -> None:
        for source, buffer in self.buffers.items():
            self.flush(source)
            buffer.forget_streams()
        self._room = 0  # it may have counted on those streams

    def _clear(self, partial: PartialEstimate, position: int, deleted: bool) -> None:
        partial.content = partial.options = None
        partial.position, partial.deleted = max(partial.position, position), deleted
        self._changed(partial, time.time())
        if all(sibling.deleted for sibling in self._state.streams[partial.stream].values()):
            self._admitted.discard(partial.stream)
            self._status.distributions.forget(partial.stream)
            self._status.streams = len(self._admitted)
            self._status.problems.clear("too_many_streams")

    def checkpoint(self, shards: Collection[int] | None = None) -> Checkpoint:
        """Cover everything that has been flushed so far, in those shards or in all."""
        state = self._state
        progress = self._progress(state.shards if shards is None else shards)
        moved = {source: now for source, now in progress.items() if now != state.progress.get(source)}
        unsaved = [each for each in state.unsaved if shards is None or state.shard_of(each.source) in shards]
        return Checkpoint(map(self._save, unsaved), moved)

    def note_reached(self) -> None:
        """Once reading has stopped and all is flushed: where the next processor can carry on."""
        self._state.reached = self._progress(self._state.shards)

    def _progress(self, shards: Collection[int]) -> dict[TopicPartition, Progress]:
        buffers = self.buffers.items()
        return {source: buffer.progress() for source, buffer in buffers if self._state.shard_of(source) in shards}

    def _save(self, partial: PartialEstimate) -> Write:
        self.updater.catch_up(partial)
        with self._status.timing("checkpoint"):
            if partial.changed_windows:
                partial.history()
            self.windowing.publish_open(partial)
            return self._state.save_partial(partial, self._commands_applied(partial))


def _no_room(limit: int) -> Problem:
    return Problem(
        "too_many_streams",
        "",
        f"This worker has reached worker.max_streams ({limit:,}), and rejects the records of new streams. Raise it, "
        "add workers, or remove unwanted streams with `stream-kde delete --pattern`",
    )


def _sent(command: Command, source: TopicPartition, buffer: PartitionBuffer) -> int:
    """The partition's end offset when the command was given, if it is known."""
    extent = command.sent.get(source.topic)
    if extent is None or extent.topic_id != buffer.topic_id or source.partition >= len(extent.ends):
        return 0
    return extent.ends[source.partition]
