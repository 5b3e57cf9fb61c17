"""The contents of the worker's table: rebuilt from the changelog, and written back to it.

Each worker writes under keys of its own epoch. One that was frozen and wakes after its partitions have moved on can
therefore overwrite only its own records, and those lose to its successor's. Where the successor has not written a part,
the stream had no events in the meantime, so the late record is as good as the one that it replaced.
"""

from collections.abc import Iterator

from stream_kde.errors import UserError
from stream_kde.estimator import NewerStateError, StateError
from stream_kde.worker import changelog
from stream_kde.worker.changelog import Epoch, Key, Progress, StoredPart
from stream_kde.worker.part import Part, Streams
from stream_kde.worker.records import Records, Source, Write

DELETED_PARTS_STAY_SECONDS = 3600


class State:
    """The parts and the progress of the shards that one worker owns. A shard is a partition of the changelog."""

    def __init__(self) -> None:
        self.streams: Streams = {}
        self.progress: dict[Source, Progress] = {}  # as last written
        self.unsaved: dict[Part, None] = {}
        self._shard_count = 1
        self._epoch = Epoch(0, 0)
        self._replayed: dict[bytes, tuple[Source, int, bytes]] = {}
        self._progress_keys: dict[Source, bytes] = {}
        self._obsolete: list[Write] = []
        self._deleted: set[Part] = set()

    def replay(self, records: Records) -> None:
        """Take in a stretch of the changelog."""
        for key, value, offset in zip(records.keys, records.values, records.offsets.tolist(), strict=True):
            if value is None:
                self._replayed.pop(key or b"", None)
            else:
                self._replayed[key or b""] = records.source, offset, value

    def restore(self, shard_count: int, generation: int) -> Iterator[None]:
        """Keep the latest epoch's record of everything replayed, and start a new epoch. Yields, so as to be paced."""
        self._shard_count = shard_count
        latest: dict[tuple[Source, str | None], tuple[Epoch, bytes]] = {}
        for raw in self._replayed:
            epoch, source, stream = self._checked_key(raw)
            best = epoch, raw
            if rival := latest.get((source, stream)):
                loser, best = sorted((rival, best))
                self._obsolete.append(Write(self.shard_of(source), loser[1], None))
            latest[source, stream] = best
            yield
        for (source, stream), (_, raw) in latest.items():
            if stream is None:
                self._restore_progress(source, raw)
            else:
                self._restore_part(stream, source, raw)
            yield
        self._replayed = {}
        self._epoch = Epoch(1 + max((epoch.term for epoch, _ in latest.values()), default=0), generation)

    def _checked_key(self, raw: bytes) -> Key:
        try:
            key = changelog.decode_key(raw)
        except StateError as error:
            raise self._unreadable(raw, error) from None
        if self.shard_of(key.source) != self._replayed[raw][0].partition:
            raise self._unreadable(raw, StateError("it belongs elsewhere, so partitions were added to the changelog"))
        return key

    def _restore_progress(self, source: Source, raw: bytes) -> None:
        try:
            self.progress[source] = changelog.decode_value(raw, self._replayed[raw][2], Progress)
        except StateError as error:
            raise self._unreadable(raw, error) from None
        self._progress_keys[source] = raw

    def _restore_part(self, stream: str, source: Source, raw: bytes) -> None:
        part = self.part(stream, source)
        part.key = raw
        try:
            stored = changelog.decode_value(raw, self._replayed.pop(raw)[2], StoredPart)
        except StateError as error:
            part.content = error  # not raised yet: an operator's reset may be waiting
            return
        part.position, part.commands, part.touched = stored.position, stored.commands, stored.touched
        part.deleted, part.content = stored.deleted, stored.estimator
        if part.deleted:
            self._deleted.add(part)

    def _unreadable(self, raw: bytes, error: StateError) -> UserError:
        place, offset, _ = self._replayed[raw]
        remedy = (
            "Run the release that wrote it, or a later one"
            if isinstance(error, NewerStateError)
            else f"To rebuild every stream from the events that Kafka still holds, stop the workers, delete the topic "
            f"{place.topic} and start them again"
        )
        return UserError(f"cannot read the state at offset {offset} in {place}: {error}. Nothing was changed. {remedy}")

    def shard_of(self, source: Source) -> int:
        return source.partition % self._shard_count

    def part(self, stream: str, source: Source) -> Part:
        parts = self.streams.get(stream) or self.streams.setdefault(stream, {})
        return parts.get(source) or parts.setdefault(source, Part(stream, source))

    def parts(self) -> Iterator[Part]:
        return (part for parts in self.streams.values() for part in parts.values())

    def save_part(self, part: Part, commands: int) -> Write:
        key = changelog.encode_key(Key(self._epoch, part.source, part.stream))
        stored = StoredPart(part.position, commands, part.touched, part.deleted, part.to_bytes())
        write = self._replace(part.source, part.key, key, stored)
        part.key = key
        self.unsaved.pop(part, None)
        if part.deleted:
            self._deleted.add(part)
        return write

    def save_progress(self, source: Source, progress: Progress) -> Write:
        key = changelog.encode_key(Key(self._epoch, source, None))
        write = self._replace(source, self._progress_keys.get(source), key, progress)
        self._progress_keys[source], self.progress[source] = key, progress
        return write

    def _replace(self, source: Source, old: bytes | None, key: bytes, value: Progress | StoredPart) -> Write:
        if old not in (None, key):
            self._obsolete.append(Write(self.shard_of(source), old, None))
        return Write(self.shard_of(source), key, changelog.encode_value(key, value))

    def tombstones(self, now: float) -> list[Write]:
        """Remove the keys that are no longer needed. Call it only once all that was saved has been acknowledged."""
        writes, self._obsolete = self._obsolete, []
        self._deleted = {part for part in self._deleted if part.deleted}
        for part in [part for part in self._deleted if self._can_go(part, now)]:
            writes.append(Write(self.shard_of(part.source), part.key, None))
            self._deleted.remove(part)
            del self.streams[part.stream][part.source]
            if not self.streams[part.stream]:
                del self.streams[part.stream]
        return writes

    def _can_go(self, part: Part, now: float) -> bool:
        progress = self.progress.get(part.source)
        passed = progress is None or part.position <= progress.base + progress.offset
        return passed and part not in self.unsaved and part.touched + DELETED_PARTS_STAY_SECONDS < now
