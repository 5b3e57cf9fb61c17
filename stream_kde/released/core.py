"""The worker's core and status under their first names and arguments.

The core then kept no events waiting beside an estimator, and published a new stream in the same round as the others.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import msgspec

from stream_kde.estimator.report.snapshot import Snapshot
from stream_kde.formats.events import Decoder
from stream_kde.settings import Settings
from stream_kde.worker import status
from stream_kde.worker.core import processor, state
from stream_kde.worker.core.changelog import Progress
from stream_kde.worker.core.partial import PartialEstimate, Streams
from stream_kde.worker.core.publishing import publisher
from stream_kde.worker.core.records import TopicPartition, Write


class Status(status.Status):
    def published(self, stream: str, snapshot: Snapshot | Mapping[str, Any]) -> None:
        """It takes what `StreamKDE.snapshot` gives, too."""
        super().published(stream, msgspec.convert(snapshot, Snapshot))


class State(state.State):
    part = state.State.partial
    parts = state.State.partials

    def save_part(self, part: PartialEstimate, commands: int) -> Write:
        return self.save_partial(part, commands)


@dataclass(frozen=True)
class Checkpoint:
    parts: Iterator[Write]
    progress: dict[TopicPartition, Progress]


class Processor(processor.Processor):
    def __init__(
        self,
        settings: Settings,
        decoder: Decoder,
        status: status.Status,
        state: state.State,
        starts: Mapping[TopicPartition, Progress],
        on_change: Callable[[PartialEstimate], None],
    ) -> None:
        def changed(partial: PartialEstimate) -> None:
            self.updater.catch_up(partial)
            on_change(partial)

        super().__init__(settings, decoder, status, state, starts, changed)
        self.lanes = self.buffers

    obey = processor.Processor.apply_commands

    def checkpoint(self) -> Checkpoint:  # type: ignore[override]
        """Of every shard that it reads, whether or not a changelog was replayed for it."""
        checkpoint = super().checkpoint(set(map(self._state.shard_of, self.buffers)))
        return Checkpoint(checkpoint.partials, checkpoint.progress)


class Publisher(publisher.Publisher):
    def __init__(
        self, settings: Settings, status: status.Status, streams: Streams, placement: publisher.Placement
    ) -> None:
        holder = state.State()
        holder.streams = streams
        super().__init__(settings, status, holder, placement, catch_up=lambda partial: None)

    def part_changed(self, part: PartialEstimate) -> None:
        self.partial_changed(part)

    def _is_newcomer(self, stream: str) -> bool:
        return False

    inherited = publisher.Publisher.first_turns
