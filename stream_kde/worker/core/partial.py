"""A partial estimate: what one stream's events on one partition come to.

Kafka orders events only within a partition, so only a partial estimate can be rebuilt exactly. Most streams have one.
"""

import contextlib
import shlex
import zlib
from dataclasses import dataclass, field
from functools import reduce

from stream_kde.columns import Columns
from stream_kde.errors import UserError
from stream_kde.estimator import NewerStateError, StateError, serialization
from stream_kde.estimator.options import Options
from stream_kde.estimator.sketch import Sketch
from stream_kde.worker.core.content import Content, restore, start
from stream_kde.worker.core.packing.packer import Packer
from stream_kde.worker.core.packing.shelf import Packed, Shelved
from stream_kde.worker.core.records import TopicPartition
from stream_kde.worker.core.windows.history import History

# A state in format 1 could be too large for a Kafka record, and was then stored compressed, behind this mark.
_COMPRESSED = b"zlib"
_LARGEST_STATE = 16 * 2**20
_NOT_UNPACKED = (bytes, Shelved, StateError, type(None))


@dataclass(slots=True, eq=False)
class PartialEstimate:
    stream: str
    source: TopicPartition
    packer: Packer = field(default_factory=Packer)
    position: int = 0  # the stream's records before this position are accounted for
    commands: int = 0  # likewise the operator's commands, as of recovery
    last_reset: int = 0  # windows are void if fewer commands than this had been applied when they were made
    touched: float = 0.0
    # A deleted one stays for a while, so that neither a replay nor a woken worker can bring its events back.
    deleted: bool = False
    content: Content | Packed | StateError | None = None  # None while it has no events
    options: Options | None = None  # once it has had events, or they have been read from its content
    waiting: Columns | None = None  # events that come before `position`, and that `Updater` has yet to apply
    key: bytes | None = None  # where the changelog holds it
    windows: History | Packed | None = None
    changed_windows: tuple[int, ...] = ()  # `History.changed`, while that is packed
    piece_keys: frozenset[bytes] = frozenset()

    @property
    def is_unpacked(self) -> bool:
        return not isinstance(self.content, _NOT_UNPACKED)

    def start(self) -> Content:
        self.content = estimator = start(self.options or Options())
        self.packer.unpacked(self)
        return estimator

    def estimator(self) -> Content | None:
        """Without the waiting events."""
        if isinstance(self.content, Packed):
            try:
                self.content = restore(_expanded(bytes(self.content)))
            except StateError as error:
                self.content = error
            else:
                self.options = self.content.options
                self.packer.unpacked(self)
        if isinstance(self.content, StateError):
            raise self._unreadable(self.content)
        return self.content

    def started_with(self) -> Options | None:
        """It stays packed, or taking over a shard would wait for every one of its streams to be unpacked."""
        if self.options is None and isinstance(self.content, Packed):
            with contextlib.suppress(StateError):
                self.options = serialization.options_in(_expanded(bytes(self.content)))
        if self.options is None:
            self.estimator()  # which says why it cannot be read
        return self.options

    def count(self) -> int:
        estimator = self.estimator()
        return (0 if estimator is None else estimator.count) + (0 if self.waiting is None else len(self.waiting))

    def to_bytes(self) -> bytes | None:
        assert self.waiting is None
        if isinstance(self.content, Packed):
            return bytes(self.content)
        estimator = self.estimator()
        return None if estimator is None else estimator.to_bytes()

    def history(self) -> History | None:
        if isinstance(stored := self.windows, Packed):
            estimator = self.estimator()
            try:
                history = History.from_bytes(bytes(stored), estimator.sketch if estimator else Sketch.start(Options()))
            except StateError as error:
                raise self._unreadable(error) from None
            history.changed.update(self.changed_windows)
            self.windows, self.changed_windows = history, ()
            self.packer.unpacked(self)
            return history
        return stored

    def windows_to_bytes(self) -> bytes | None:
        if isinstance(self.windows, History):
            return self.windows.to_bytes()
        return None if self.windows is None else bytes(self.windows)

    def unpacked_events(self) -> int:
        return 0 if isinstance(self.content, _NOT_UNPACKED) else self.content.count

    def pack(self) -> None:
        """The windows too, since they refer to the estimator."""
        if isinstance(history := self.windows, History):
            self.windows, self.changed_windows = self.packer.shelf.put(history.to_bytes()), tuple(history.changed)
        if not isinstance(self.content, _NOT_UNPACKED):
            self.content = self.packer.shelf.put(self.content.to_bytes())

    def _unreadable(self, error: StateError) -> UserError:
        remedy = (
            "Run the release that wrote it, or a later one"
            if isinstance(error, NewerStateError)
            else f"To give up that stream's history, run `stream-kde reset {shlex.quote(self.stream)}` "
            "and start the worker again"
        )
        return UserError(
            f"cannot read the stored state of stream {self.stream!r} for {self.source}: {error}. "
            f"It has not been overwritten. {remedy}"
        )


def combined(partials: list[PartialEstimate], options: Options) -> tuple[Content, list[Content]]:
    """A stream's estimate, merged in the given order, and what it leaves out because its options are not the same.

    With no events, it is an empty one with these options.
    """
    groups: dict[Options, list[Content]] = {}
    for partial in partials:
        if (estimator := partial.estimator()) is not None:
            groups.setdefault(estimator.options, []).append(estimator)
    by_size = sorted(groups.values(), key=lambda group: sum(estimator.count for estimator in group), reverse=True)
    largest, *others = by_size or [[start(options)]]
    whole = reduce(lambda first, second: first.merged(second), largest)
    return whole, [estimator for group in others for estimator in group]


def _expanded(stored: bytes) -> bytes:
    if not stored.startswith(_COMPRESSED):
        return stored
    try:
        return zlib.decompressobj().decompress(stored.removeprefix(_COMPRESSED), _LARGEST_STATE)
    except zlib.error as error:
        raise StateError(f"it is damaged: {error}") from None


Streams = dict[str, dict[TopicPartition, PartialEstimate]]
