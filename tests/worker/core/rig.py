"""Workers with no Kafka: topics are lists, and the test decides what happens when."""

import json
from collections import Counter, defaultdict

import numpy as np

from stream_kde.formats.events import Decoder
from stream_kde.settings import Settings
from stream_kde.worker.core.messages import Command, Expire, Extent, decode_message, encode_command
from stream_kde.worker.core.processor import Processor
from stream_kde.worker.core.publishing.publisher import Placement, Publisher
from stream_kde.worker.core.records import Records, TopicPartition
from stream_kde.worker.core.resume import Log, resume
from stream_kde.worker.core.state import State
from stream_kde.worker.status import Status

SHARDS = 2
NOW_MS = 1_750_000_000_000  # every record's timestamp
EVENTS, COMMANDS, CHANGELOG = "kde.observations", "kde.commands", "kde.changelog"


def as_records(source, entries, start=0):
    keys, values = [key for key, _ in entries], [value for _, value in entries]
    return Records(
        source, keys, values, np.arange(start, start + len(entries)), start + len(entries), [NOW_MS] * len(entries)
    )


class Rig:
    def __init__(self, partitions=SHARDS):
        self.sources = [TopicPartition(EVENTS, partition) for partition in range(partitions)]
        self.topics = defaultdict(list)
        self.relay = defaultdict(list)
        self.snapshots = {}
        self.windows = {}  # each key's last record
        self.generation = 0
        self.compacted = Counter()  # how many records each shard of the changelog has lost

    def send(self, stream, events, partition=0):
        for event in events:
            value = event if isinstance(event, bytes | None) else json.dumps(event).encode()
            self.topics[EVENTS, partition].append((stream.encode(), value))

    def send_values(self, stream, values, partition=0):
        self.send(stream, [{"value": value} for value in values], partition)

    def command(self, action, stream):
        sent = {EVENTS: Extent("id", [len(self.topics[source]) for source in self.sources])}
        command = encode_command(Command(version=1, action=action, stream=stream, sent=sent))
        for shard in range(SHARDS):
            self.topics[COMMANDS, shard].append((None, command))

    def store(self, writes):
        for partition, key, value in writes:
            self.topics[CHANGELOG, partition].append((key, value))

    def changelog(self):
        last = dict(entry for shard in range(SHARDS) for entry in self.topics[CHANGELOG, shard])
        return {key: value for key, value in last.items() if value is not None}

    def compact(self):
        for shard in range(SHARDS):
            end, last = self.changelog_end(shard), dict(self.topics[CHANGELOG, shard])
            self.topics[CHANGELOG, shard] = [(key, value) for key, value in last.items() if value is not None]
            self.compacted[shard] = end - len(self.topics[CHANGELOG, shard])

    def changelog_end(self, shard):
        return self.compacted[shard] + len(self.topics[CHANGELOG, shard])

    def start(self, settings=None):
        return self.start_several([range(SHARDS)], settings)[0]

    def start_several(self, shares, settings=None, states=None):
        """`states` are what each has from before, if anything."""
        self.generation += 1
        pairs = zip(shares, states or [None] * len(shares), strict=True)
        return [RigWorker(self, frozenset(shards), settings or Settings(), state) for shards, state in pairs]

    def counts(self):
        return {stream: snapshot["count"] for stream, snapshot in self.snapshots.items()}


class RigWorker:
    def __init__(self, rig, shards, settings, state):
        self.rig, self.status = rig, Status(settings.metrics, 60)
        state = self.state = state or State(settings.worker.max_unpacked)
        self.placement = Placement(rig.generation, shards, SHARDS, SHARDS)
        state.keep_only(shards)
        ends = {shard: rig.changelog_end(shard) for shard in shards}
        state.keep_only(state.unchanged(ends, {source: range(len(rig.topics[source])) for source in state.reached}))
        self.kept = set(state.shards)
        for shard in shards - self.kept:
            records = rig.topics[CHANGELOG, shard]
            state.replay(as_records(TopicPartition(CHANGELOG, shard), records, rig.compacted[shard]))
        list(state.restore(SHARDS, rig.generation))
        self.sources = [source for source in rig.sources if source.partition % SHARDS in shards]
        self.commands = [TopicPartition(COMMANDS, shard) for shard in shards]
        stored = {
            source: resume(state, source, Log("id", 0, len(rig.topics[source]), None), accept_gaps=False)
            for source in self.sources + self.commands
        }
        rig.store(self.counted(state.save_progress(*item) for item in stored.items()))
        starts = stored | state.reached
        self.heard = {shard: len(rig.relay[shard]) for shard in shards}
        self.publisher = Publisher(
            settings, self.status, self.state, self.placement, lambda partial: self.processor.updater.catch_up(partial)
        )
        self.processor = Processor(
            settings,
            Decoder(settings.events, settings.timed),
            self.status,
            self.state,
            starts,
            self.publisher.partial_changed,
        )
        self.apply_commands()
        self.processor.check_state()

    def unread(self, source, most=None):
        start = self.processor.buffers[source].read
        return as_records(source, self.rig.topics[source][start:][:most], start)

    def apply_commands(self):
        for source in self.commands:
            self.processor.apply_commands(self.unread(source))

    def read(self, most=None):
        rejections = [each for source in self.sources for each in self.processor.ingest(self.unread(source, most))]
        list(self.processor.updater.overdue())
        return rejections

    def flush(self):
        list(self.processor.flushes())

    def send_windows(self):
        for (_, key, value), _ in self.processor.windowing.writes():
            self.rig.windows[key] = value

    def counted(self, writes):
        for write in writes:
            self.state.written([write])
            yield write

    def hand_over(self, leaving=()):
        """Returns the state, for the next generation."""
        self.rig.store(self.checkpoint_writes(shards=leaving))
        self.send_windows()
        self.processor.note_reached()
        return self.state

    def checkpoint_writes(self, now=0, shards=None):
        return self.counted(self._checkpoint_writes(now, shards))

    def _checkpoint_writes(self, now, shards):
        self.flush()
        checkpoint = self.processor.checkpoint(shards)
        for write in checkpoint.partials:
            self.send_windows()
            yield from self.state.take_pieces()
            yield write
        yield from (self.state.save_progress(*item) for item in checkpoint.progress.items())
        yield from self.state.tombstones(now)

    def checkpoint(self, now=0):
        self.rig.store(self.checkpoint_writes(now))

    def publish(self, idle_since=0):
        for shard, start in self.heard.items():
            self.heard[shard] = len(self.rig.relay[shard])
            for message in map(decode_message, self.rig.relay[shard][start:]):
                if isinstance(message, Expire):
                    self.processor.expire([message.stream], idle_since)
                elif message.generation == self.placement.generation:
                    self.publisher.receive(message)
        self.flush()
        outputs = [*self.publisher.urgent(), *self.publisher.changes(), *self.publisher.first_turns()]
        for relayed, (partition, key, value) in outputs:
            if relayed:
                self.rig.relay[partition].append(value)
            elif value is None:
                self.rig.snapshots.pop(key.decode(), None)
            else:
                self.rig.snapshots[key.decode()] = json.loads(value)

    def work(self):
        self.apply_commands()
        rejections = self.read()
        self.checkpoint()
        self.publish()
        return rejections


def converse(workers, **options):
    for _ in range(3):
        for worker in workers:
            worker.publish(**options)
