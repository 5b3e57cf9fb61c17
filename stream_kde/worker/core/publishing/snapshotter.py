"""From streams' partial estimates to their snapshots, as they are published."""

import logging
import time
from collections.abc import Mapping

from stream_kde.errors import UserError
from stream_kde.estimator.options import Options
from stream_kde.estimator.report.snapshot import Diagnostic, Snapshot
from stream_kde.formats import snapshots
from stream_kde.settings import Settings
from stream_kde.worker.core.content import describe
from stream_kde.worker.core.partial import PartialEstimate, combined
from stream_kde.worker.status import Status

_DEFAULT_OPTIONS = Options()

_Streams = Mapping[str, list[PartialEstimate]]

log = logging.getLogger(__name__)


class Snapshotter:
    def __init__(self, settings: Settings, status: Status) -> None:
        self._settings, self._status = settings, status
        self._warned = False

    def encoded(self, streams: _Streams) -> dict[str, bytes]:
        """The status is told of each. A stream whose snapshot fails is logged, and left out."""
        started = time.thread_time()
        try:
            made, choosing = self._snapshots(streams)
        except UserError:
            raise
        except Exception:  # reading changes no state, and stopping would leave every other stream stale too
            if len(streams) > 1:
                return self._one_by_one(streams)
            log.exception("Cannot make a snapshot of stream %r. Its events are still counted.", *streams)
            return {}
        values = {}
        for stream, snapshot in zip(streams, made, strict=True):
            values[stream] = snapshots.encode(stream, snapshot)
            self._status.published(stream, snapshot)
        self._status.cpu_seconds["bandwidth"] += choosing
        self._status.cpu_seconds["snapshot"] += max(time.thread_time() - started - choosing, 0.0)
        return values

    def _one_by_one(self, streams: _Streams) -> dict[str, bytes]:
        values: dict[str, bytes] = {}
        for stream, partials in streams.items():
            values |= self.encoded({stream: partials})
        return values

    def _snapshots(self, streams: _Streams) -> tuple[list[Snapshot], float]:
        """With the CPU time that went on their bandwidths."""
        combinations = [combined(partials, _DEFAULT_OPTIONS) for partials in streams.values()]
        wholes = [whole for whole, _ in combinations]
        before = sum(whole.bandwidth_seconds for whole in wholes)
        made = describe(wholes, self._settings.quantiles)
        for stream, snapshot, (whole, left_out) in zip(streams, made, combinations, strict=True):
            snapshot.count += sum(estimator.count for estimator in left_out)
            snapshot.observed += sum(estimator.observed for estimator in left_out)
            if whole.count and (left_out or whole.options != self._settings.options_for(stream)):
                snapshot.warnings.append(self._settings_changed(stream, snapshot.count - whole.count))
        return made, max(sum(whole.bandwidth_seconds for whole in wholes) - before, 0.0)

    def _settings_changed(self, stream: str, left_out: int) -> Diagnostic:
        if not self._warned:
            self._warned = True
            log.warning("Stream %r, and maybe others, keeps its earlier estimator settings until it is reset", stream)
        message = "The estimator settings changed after this stream began. They apply once it is reset."
        if left_out:
            message += f" Until then, {left_out:,} events under other settings are counted but not in the estimate."
        return Diagnostic("settings_changed", message)
