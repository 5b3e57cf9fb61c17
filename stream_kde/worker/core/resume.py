"""Where to carry on reading a partition, given what is stored and what Kafka still has."""

import logging
from typing import NamedTuple

from stream_kde.errors import UserError
from stream_kde.worker.core.changelog import Progress
from stream_kde.worker.core.records import TopicPartition
from stream_kde.worker.core.state import State

GAP_REMEDY = (
    "To keep the estimates and carry on with the events that are there, start the worker once with "
    "STREAM_KDE_WORKER_ACCEPT_GAPS=true. To start from nothing, use another --prefix"
)

log = logging.getLogger(__name__)


class Log(NamedTuple):
    """A partition as Kafka has it now."""

    topic_id: str | None
    earliest: int
    end: int
    committed: int | None  # needed only if no progress is stored
    start: int | None = None  # where `worker.start` points, if the partition is older than the deployment's use of it


def resume(state: State, source: TopicPartition, now: Log, accept_gaps: bool) -> Progress:
    """The changelog decides. The group's committed offset can expire or be moved, so it is only a witness."""
    stored = state.progress.get(source)
    base = 0 if stored is None else stored.base
    if stored is None:
        if not (now.committed and now.earliest):
            return Progress(now.topic_id, max(now.start or 0, now.earliest), history=now.end)
        gap = f"the changelog has no state for {source}, and its first {now.earliest:,} records are gone"
    elif stored.offset > now.end or len({stored.topic_id, now.topic_id} - {None}) > 1:
        gap = f"{source} was recreated or truncated after offset {stored.offset:,} had been read, so events may be lost"
        base = max(
            [base + stored.offset, *(partial.position for partial in state.partials() if partial.source == source)]
        )
    elif stored.offset < now.earliest <= stored.history:
        log.warning(
            "Retention took offsets %d to %d in %s before they were read. They are older than the first start, "
            "so the history that is counted begins later.",
            *(stored.offset, now.earliest - 1, source),
        )
        return Progress(now.topic_id, now.earliest, base, stored.history)
    elif stored.offset < now.earliest:
        gap = f"offsets {stored.offset:,} to {now.earliest - 1:,} in {source} were deleted before they were counted"
    else:
        return Progress(now.topic_id, stored.offset, base, stored.history)
    if not accept_gaps:
        raise UserError(f"{gap}. {GAP_REMEDY}")
    start = now.earliest
    if stored is not None and stored.offset > now.end and now.topic_id is not None and stored.topic_id == now.topic_id:
        start = now.end  # the same topic, cut short: what is left of it has been counted
    log.warning("Accepting a gap: %s. Carrying on from offset %d.", gap, start)
    return Progress(now.topic_id, start, base)
