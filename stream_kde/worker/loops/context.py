"""What a worker keeps from one rebalance to the next."""

from collections.abc import Callable
from dataclasses import dataclass

from stream_kde.formats.events import Decoder
from stream_kde.settings import Settings
from stream_kde.worker.status import Status
from stream_kde.worker.transport.cluster import Cluster
from stream_kde.worker.transport.faust_app import FaustApp


@dataclass(frozen=True)
class Context:
    settings: Settings
    status: Status
    decoder: Decoder
    cluster: Cluster
    transport: FaustApp
    failed: Callable[[BaseException], None]
