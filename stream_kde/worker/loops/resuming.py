"""Asking Kafka what a session can carry on from: which state still holds, and where to read each partition."""

import logging
import math
from collections.abc import Collection

from msgspec.structs import replace

from stream_kde.errors import UserError
from stream_kde.worker.core.changelog import Progress
from stream_kde.worker.core.definition import Definition
from stream_kde.worker.core.records import TopicPartition
from stream_kde.worker.core.resume import Log, resume
from stream_kde.worker.core.state import State
from stream_kde.worker.loops.context import Context

log = logging.getLogger(__name__)


class OvertakenError(Exception):
    """The changelog has moved on since it was read."""


class Resuming:
    def __init__(
        self,
        context: Context,
        state: State,
        shards: Collection[int],
        sources: list[TopicPartition],
        commands: list[TopicPartition],
    ) -> None:
        self._context, self._transport, self._names = context, context.transport, context.transport.names
        self._state, self._shards, self._sources, self._commands = state, shards, sources, commands

    async def drop_what_has_changed(self) -> None:
        """Of what the previous session left."""
        state, changelog = self._state, self._names.changelog
        if not state.ends:
            return
        sources = [source for source in [*self._sources, *self._commands] if source in state.reached]
        ends = await self._transport.ends([*sources, *(TopicPartition(changelog, shard) for shard in state.ends)])
        earliest = await self._transport.earliest(sources)
        state.keep_only(
            state.unchanged(
                {shard: ends[TopicPartition(changelog, shard)] for shard in state.ends},
                {source: range(earliest[source], ends[source]) for source in sources},
            )
        )

    async def check_not_overtaken(self) -> None:
        """Call it once this owner's first writes are confirmed, and before it reads.

        If nothing came between them and its recovery, every later owner starts from its offsets or later ones. If
        something did, it may have been frozen meanwhile, and its token could outrank records that hold more.
        """
        ends = await self._transport.ends(TopicPartition(self._names.changelog, shard) for shard in self._shards)
        for place, end in ends.items():
            if end > self._state.ends[place.partition]:
                raise OvertakenError(f"another worker's write to {place} during recovery")

    async def check_changelog_is_whole(self) -> None:
        """Compaction leaves a topic's first offset alone, so a later one betrays a policy that cannot be read."""
        topic = self._names.changelog
        if self._context.cluster.review.policy_is_hidden(topic):
            earliest = await self._transport.earliest(TopicPartition(topic, shard) for shard in self._shards)
            if any(earliest.values()):
                raise UserError(
                    f"Kafka has deleted the start of {topic}, so quiet streams may have lost their state. Set its "
                    "cleanup.policy to compact alone. Then grant this user DescribeConfigs on it to carry on with what "
                    "is left, or delete it to rebuild every stream from the events that Kafka still holds"
                )

    async def starts(self, ends: dict[TopicPartition, int]) -> dict[TopicPartition, Progress]:
        """Where to read from. The commands come last, so a shard's first start is over once theirs is stored."""
        settings, cluster, state = self._context.settings, self._context.cluster, self._state
        definition = self._definition(state)
        await cluster.confirm()  # a source may have appeared just now
        firsts = await self._first_offsets([source for source in self._sources if self._is_new(source, state)], ends)
        earliest, starts = await self._transport.earliest([*self._sources, *self._commands]), {}
        for source in [*self._sources, *self._commands]:
            if source in state.reached:
                starts[source] = state.reached[source]
                continue
            witnessed = earliest[source] and source not in state.progress
            committed = await self._transport.committed(source) if witnessed else None
            now = Log(cluster.ids.get(source.topic), earliest[source], ends[source], committed, firsts.get(source))
            starts[source] = resume(state, source, now, settings.worker.accept_gaps or source in self._commands)
        return starts | {source: replace(starts[source], definition=definition) for source in self._commands}

    def _definition(self, state: State) -> Definition:
        """This worker's, unless the changelog is another deployment's."""
        assignor = self._transport.assignor
        assignor.definition = assignor.definition.following(state.definitions(), self._context.settings.prefix)
        if change := assignor.definition.change_from(state.definitions()):
            log.warning("%s.", change)
        return assignor.definition

    def _is_new(self, source: TopicPartition, state: State) -> bool:
        """Whether the shard has never had this source topic. A partition that is added to one later is read whole."""
        before = state.progress.get(TopicPartition(self._names.commands, state.shard_of(source)))
        added = before is None or (before.definition is not None and source.topic not in before.definition.sources)
        return added and source not in state.progress

    async def _first_offsets(
        self, sources: list[TopicPartition], ends: dict[TopicPartition, int]
    ) -> dict[TopicPartition, int]:
        """Where `worker.start` points."""
        settings = self._context.settings.worker
        if not (sources and settings.start_time):
            return {}
        log.info("Reading %d partitions for the first time, from worker.start = %s.", len(sources), settings.start)
        found = (
            {} if math.isinf(settings.start_time) else await self._transport.offsets_at(sources, settings.start_time)
        )
        return {source: found.get(source, ends[source]) for source in sources}
