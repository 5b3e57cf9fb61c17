"""The worker's rounds of snapshots, with their first arguments."""

from stream_kde.worker.core.lag import Lag
from stream_kde.worker.core.processor import Processor
from stream_kde.worker.core.publishing.publisher import Publisher
from stream_kde.worker.loops.checkpoints import Checkpoints
from stream_kde.worker.loops.context import Context
from stream_kde.worker.loops.publishing import PublishLoop
from stream_kde.worker.transport.outbox import Outbox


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
