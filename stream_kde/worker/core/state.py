"""The contents of the worker's table: rebuilt from the changelog, and written back to it.

Each worker writes under keys that hold its own fencing token. One that was frozen and wakes after its partitions have
moved on can therefore overwrite only its own records, and those lose to its successor's. Where the successor has not
written a partial estimate, the stream had no events in the meantime, so the late record is as good as the one that it
replaced.

A shard's state may outlast a rebalance if the changelog holds nothing that this worker has not read or written itself.
It is then what recovery would give, with some events already read again, and it takes a new token as a recovered one
does. Every owner writes before it reads, so any other that came between has left its mark.
"""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import filterfalse

from stream_kde.errors import UserError
from stream_kde.estimator import NewerStateError, StateError
from stream_kde.worker.core import changelog
from stream_kde.worker.core.changelog import FencingToken, Key, Piece, Progress, StoredPartial
from stream_kde.worker.core.definition import Definition
from stream_kde.worker.core.packing.packer import Packer
from stream_kde.worker.core.packing.shelf import Packed
from stream_kde.worker.core.partial import PartialEstimate, Streams
from stream_kde.worker.core.records import Records, TopicPartition, Write

DELETED_PARTS_STAY_SECONDS = 3600
LARGEST_PIECE = 900_000  # bytes, within Kafka's usual limit for a record


class State:
    """The partial estimates and the progress of one worker's shards. A shard is a partition of the changelog."""

    def __init__(self, most_unpacked: int = 0) -> None:
        self.packer = Packer(most_unpacked)
        self.streams: Streams = {}
        self.progress: dict[TopicPartition, Progress] = {}  # as last written
        self.unsaved: dict[PartialEstimate, None] = {}
        self.windows_stay = 0.0  # seconds for which an expired stream's open windows are kept beyond its deletion
        self.shards: set[int] = set()  # that have been restored
        self.ends: dict[int, int] = {}  # by shard, restored or not: how far its changelog has been read or written
        self.reached: dict[TopicPartition, Progress] = {}  # where reading stopped for a rebalance
        self._pieces: list[Write] = []
        self._shard_count = 1
        self._token = FencingToken(0, 0)
        self._replayed: dict[bytes, tuple[TopicPartition, int, Packed]] = {}
        self._progress_keys: dict[TopicPartition, bytes] = {}
        self._obsolete: list[Write] = []
        self._deleted: set[PartialEstimate] = set()

    def replay(self, records: Records) -> None:
        """Take in a stretch of the changelog."""
        if batch := records.unreadable:
            raise UserError(f"cannot read the state in {records.source}: {batch.detail}. Nothing was changed")
        for key, value, offset in zip(records.keys, records.values, records.offsets.tolist(), strict=True):
            if value is None:
                self._replayed.pop(key or b"", None)
            else:
                self._replayed[key or b""] = records.source, offset, self.packer.shelf.put(value)
        self.ends[records.source.partition] = records.end

    def written(self, writes: Iterable[Write]) -> None:
        """Note records that are being sent to the changelog."""
        for write in writes:
            assert write.partition is not None
            self.ends[write.partition] += 1

    def unchanged(self, ends: Mapping[int, int], spans: Mapping[TopicPartition, range]) -> set[int]:
        """The shards that can be carried on with, given their changelogs' ends and the offsets in their sources."""
        restored = {shard for shard in self.shards if ends[shard] == self.ends[shard]}
        for source, reached in self.reached.items():
            if source not in spans or not spans[source].start <= reached.offset <= spans[source].stop:
                restored.discard(self.shard_of(source))
        return restored | {shard for shard in self.ends.keys() - self.shards if ends[shard] >= self.ends[shard]}

    def keep_only(self, shards: Collection[int]) -> None:
        """Forget all of the others, whether restored or only replayed."""

        def stays(source: TopicPartition) -> bool:
            return self.shard_of(source) in shards

        for partial in [partial for partial in self.partials() if not stays(partial.source)]:
            self._remove(partial)
        self.packer.keep_only(set(self.partials()))  # and none that was shipped here
        self.shards.intersection_update(shards)
        self.ends = {shard: end for shard, end in self.ends.items() if shard in shards}
        self.progress = {source: each for source, each in self.progress.items() if stays(source)}
        self.reached = {source: each for source, each in self.reached.items() if stays(source)}
        self._progress_keys = {source: key for source, key in self._progress_keys.items() if stays(source)}
        self._obsolete = [write for write in self._obsolete if write.partition in shards]
        self._replayed = {key: record for key, record in self._replayed.items() if record[0].partition in shards}

    def restore(self, shard_count: int, generation: int, later: Collection[int] = ()) -> Iterator[None]:
        """Keep the latest owner's record of everything replayed, and take a new token. Yields, so as to be paced.

        What has been replayed of the shards in `later` stays as it is.
        """
        self._shard_count = shard_count
        self.shards = self.ends.keys() - later
        put_off = {key: record for key, record in self._replayed.items() if record[0].partition in later}
        latest: dict[tuple[TopicPartition, str | None], tuple[FencingToken, bytes]] = {}
        pieces: defaultdict[tuple[TopicPartition, str | None], set[bytes]] = defaultdict(set)
        for raw in filterfalse(put_off.__contains__, self._replayed):
            token, source, stream, piece = self._checked_key(raw)
            if piece is not None:
                pieces[source, stream].add(raw)
                continue
            best = token, raw
            if rival := latest.get((source, stream)):
                loser, best = sorted((rival, best))
                self._obsolete.append(Write(self.shard_of(source), loser[1], None))
            latest[source, stream] = best
            yield
        for (source, stream), (_, raw) in latest.items():
            if stream is None:
                self._restore_progress(source, raw)
            else:
                self._restore_partial(stream, source, raw)
            yield
        for (source, stream), keys in pieces.items():
            if partial := self.streams.get(stream or "", {}).get(source):
                partial.piece_keys = frozenset(keys)  # those that it does not use go when it is next saved
            else:
                self._obsolete += (Write(self.shard_of(source), key, None) for key in keys)
        self._replayed = put_off
        terms = [self._token.term, *(token.term for token, _ in latest.values())]
        self._token = FencingToken(1 + max(terms), generation)

    def _checked_key(self, raw: bytes) -> Key:
        try:
            key = changelog.decode_key(raw)
        except StateError as error:
            raise self._unreadable(raw, error) from None
        if self.shard_of(key.source) != self._replayed[raw][0].partition:
            raise self._unreadable(raw, StateError("it belongs elsewhere, so partitions were added to the changelog"))
        return key

    def _restore_progress(self, source: TopicPartition, raw: bytes) -> None:
        try:
            self.progress[source] = changelog.decode_value(raw, bytes(self._replayed[raw][2]), Progress)
        except StateError as error:
            raise self._unreadable(raw, error) from None
        self._progress_keys[source] = raw

    def _restore_partial(self, stream: str, source: TopicPartition, raw: bytes) -> None:
        partial = self.partial(stream, source)
        partial.key = raw
        try:
            stored = changelog.decode_value(raw, bytes(self._replayed.pop(raw)[2]), StoredPartial)
            windows = self._joined(raw, stored.pieces) if stored.pieces else stored.windows
        except StateError as error:
            partial.content = error  # not raised yet: an operator's reset may be waiting
            return
        partial.position, partial.commands, partial.touched = stored.position, stored.commands, stored.touched
        partial.deleted, partial.last_reset = stored.deleted, stored.last_reset
        partial.content = stored.estimator and self.packer.shelf.put(stored.estimator)
        partial.windows = windows and self.packer.shelf.put(windows)
        if partial.deleted:
            self._deleted.add(partial)

    def _joined(self, raw: bytes, pieces: tuple[str, ...]) -> bytes:
        keys = [changelog.encode_key(changelog.decode_key(raw)._replace(piece=piece)) for piece in pieces]
        if not all(key in self._replayed for key in keys):
            raise StateError("a piece of its windows is missing")
        return b"".join(changelog.decode_value(key, bytes(self._replayed[key][2]), Piece).data for key in keys)

    def _unreadable(self, raw: bytes, error: StateError) -> UserError:
        place, offset, _ = self._replayed[raw]
        remedy = (
            "Run the release that wrote it, or a later one"
            if isinstance(error, NewerStateError)
            else f"To rebuild every stream from the events that Kafka still holds, stop the workers, delete the topic "
            f"{place.topic} and start them again"
        )
        return UserError(f"cannot read the state at offset {offset} in {place}: {error}. Nothing was changed. {remedy}")

    def shard_of(self, source: TopicPartition) -> int:
        return source.partition % self._shard_count

    def has_width(self, shard_count: int) -> bool:
        return not self.shards or shard_count == self._shard_count

    def partial(self, stream: str, source: TopicPartition) -> PartialEstimate:
        partials = self.streams.get(stream) or self.streams.setdefault(stream, {})
        return partials.get(source) or partials.setdefault(source, PartialEstimate(stream, source, self.packer))

    def partials(self) -> Iterator[PartialEstimate]:
        return (partial for partials in self.streams.values() for partial in partials.values())

    def definitions(self) -> list[Definition]:
        """What each shard was built from. The first release did not say."""
        return [progress.definition for progress in self.progress.values() if progress.definition is not None]

    def save_partial(self, partial: PartialEstimate, commands: int) -> Write:
        key = changelog.encode_key(Key(self._token, partial.source, partial.stream))
        estimator, windows = partial.to_bytes(), partial.windows_to_bytes()
        fits = windows is None or len(estimator or b"") + len(windows) <= LARGEST_PIECE
        pieces = self._save_pieces(partial, b"" if fits else windows or b"")
        stored = StoredPartial(
            partial.position,
            commands,
            partial.touched,
            partial.deleted,
            estimator,
            windows if fits else None,
            pieces,
            partial.last_reset,
        )
        write = self._replace(partial.source, partial.key, key, stored)
        partial.key = key
        self.unsaved.pop(partial, None)
        if partial.deleted:
            self._deleted.add(partial)
        return write

    def _save_pieces(self, partial: PartialEstimate, data: bytes) -> tuple[str, ...]:
        """A piece is named by its contents, so it never overwrites one that the stored partial estimate needs."""
        if not (data or partial.piece_keys):
            return ()
        shard, names, keys = self.shard_of(partial.source), [], set()
        for start in range(0, len(data), LARGEST_PIECE):
            piece = Piece(data[start : start + LARGEST_PIECE])
            names.append(hashlib.sha256(piece.data).hexdigest())
            keys.add(key := changelog.encode_key(Key(self._token, partial.source, partial.stream, names[-1])))
            self._pieces.append(Write(shard, key, changelog.encode_value(key, piece)))
        self._obsolete += (Write(shard, key, None) for key in partial.piece_keys - keys)
        partial.piece_keys = frozenset(keys)
        return tuple(names)

    def take_pieces(self) -> list[Write]:
        """Kafka must have these before the partial estimates that were saved with them."""
        pieces, self._pieces = self._pieces, []
        return pieces

    def save_progress(self, source: TopicPartition, progress: Progress) -> Write:
        key = changelog.encode_key(Key(self._token, source, None))
        write = self._replace(source, self._progress_keys.get(source), key, progress)
        self._progress_keys[source], self.progress[source] = key, progress
        return write

    def _replace(self, source: TopicPartition, old: bytes | None, key: bytes, value: Progress | StoredPartial) -> Write:
        if old not in (None, key):
            self._obsolete.append(Write(self.shard_of(source), old, None))
        return Write(self.shard_of(source), key, changelog.encode_value(key, value))

    def tombstones(self, now: float) -> list[Write]:
        """Remove the keys that are no longer needed. Call it only once all that was saved has been acknowledged."""
        writes, self._obsolete = self._obsolete, []
        self._deleted = {partial for partial in self._deleted if partial.deleted}
        for partial in [partial for partial in self._deleted if self._can_go(partial, now)]:
            writes += (Write(self.shard_of(partial.source), key, None) for key in (partial.key, *partial.piece_keys))
            self._remove(partial)
        return writes

    def _remove(self, partial: PartialEstimate) -> None:
        self._deleted.discard(partial)
        self.unsaved.pop(partial, None)
        self.packer.forget(partial)
        del self.streams[partial.stream][partial.source]
        if not self.streams[partial.stream]:
            del self.streams[partial.stream]

    def _can_go(self, partial: PartialEstimate, now: float) -> bool:
        progress = self.progress.get(partial.source)
        passed = progress is None or partial.position <= progress.base + progress.offset
        stay = DELETED_PARTS_STAY_SECONDS + (0.0 if partial.windows is None else self.windows_stay)
        return passed and partial not in self.unsaved and partial.touched + stay < now
