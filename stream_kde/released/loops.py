"""The worker's pacing and its rounds of snapshots, with their first arguments."""

import asyncio
from collections.abc import Callable

from stream_kde.worker.core.lag import Lag
from stream_kde.worker.core.processor import Processor
from stream_kde.worker.core.publishing.publisher import Publisher
from stream_kde.worker.loops import pacing
from stream_kde.worker.loops.checkpoints import Checkpoints
from stream_kde.worker.loops.context import Context
from stream_kde.worker.loops.publishing import PublishLoop
from stream_kde.worker.transport.outbox import Outbox


def _nothing_delivered() -> bool:
    return False


async def give_way() -> None:
    await pacing.give_way(_nothing_delivered)


class Budget(pacing.Budget):
    def __init__(self, share: Callable[[], float], hurry: asyncio.Event) -> None:
        super().__init__(share, hurry, _nothing_delivered)


class Rounds(PublishLoop):
    """Snapshots keep their share during a checkpoint, so it has no use for `checkpoints`."""

    def __init__(
        self,
        context: Context,
        outbox: Outbox,
        processor: Processor,
        publisher: Publisher,
        checkpoints: Checkpoints,
        lag: Lag,
    ) -> None:
        super().__init__(context, outbox, processor, publisher, lag)
