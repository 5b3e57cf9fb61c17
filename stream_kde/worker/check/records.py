"""What a source's latest records would become. They go through the worker's own processor."""

import math
from collections import Counter

from stream_kde.errors import UserError
from stream_kde.formats.events import Decoder, RegistryUnavailable, SchemaNeeded
from stream_kde.worker.check.report import Report, counted
from stream_kde.worker.core.changelog import Progress
from stream_kde.worker.core.content import describe
from stream_kde.worker.core.partial import combined
from stream_kde.worker.core.processor import Processor
from stream_kde.worker.core.records import Records, RejectedRecord
from stream_kde.worker.core.state import State
from stream_kde.worker.status import Status
from stream_kde.worker.stored import Deployment

_RECORDS = 1000  # of a topic
_STREAMS_SHOWN = 10
_BYTES_SHOWN = 160
_LONE_SHARE, _MANY_STREAMS = 0.9, 100  # from which keys look like ids


async def check_records(workers: Deployment, topic: str, decoder: Decoder, report: Report) -> None:
    settings, state = workers.settings, State()
    spans = {source: span for source, span in (await workers.spans(topic)).items() if span}
    latest = {source: span[-math.ceil(_RECORDS / len(spans)) :] for source, span in spans.items()}
    status = Status(settings.metrics, settings.worker.stall_timeout)
    starts = {source: Progress(None, span.start) for source, span in latest.items()}
    processor = Processor(settings, decoder, status, state, starts, on_change=lambda partial: None)
    examples: dict[str, RejectedRecord] = {}
    for source, span in latest.items():
        async for fetch in workers.peeker.fetches(source, span):
            for records in fetch.records(fetch.start, decoder):
                for rejection in await _ingest(processor, decoder, records):
                    examples[rejection.reason.partition(":")[0]] = rejection
        processor.flush(source)
    for partial in state.partials():
        processor.updater.catch_up(partial)
    if not status.records:
        report.warning("There are none, so the mapping could not be tried")
        return
    _show_streams(state, status, workers, report)
    for code, rejection in examples.items():
        report.warning(f"{counted(status.rejected[code], 'record')} would be rejected, such as: {rejection.reason}")
        report.detail(f"offset {rejection.offset} in {rejection.source}: {_excerpt(rejection.value)}")


async def _ingest(processor: Processor, decoder: Decoder, records: Records) -> list[RejectedRecord]:
    while True:
        try:
            return processor.ingest(records)
        except SchemaNeeded as needed:
            try:
                await decoder.fetch(needed)
            except RegistryUnavailable as error:
                raise UserError(f"A worker would pause {records.source}: {error}") from None


def _show_streams(state: State, status: Status, workers: Deployment, report: Report) -> None:
    read, events = counted(status.records, "record"), status.observed + status.missing
    skipped = f" ({status.skipped:,} skipped)" if status.skipped else ""
    if not events:
        complain = report.error if status.rejected.total() else report.warning
        complain(f"{read}{skipped} would give no observations. Check the settings under [events]")
        return
    report.ok(f"{read}{skipped} would give {counted(events, 'observation')} in {counted(len(state.streams), 'stream')}")
    estimators = {
        stream: combined(list(partials.values()), workers.settings.options_for(stream))[0]
        for stream, partials in state.streams.items()
    }
    counts = Counter({stream: estimator.count for stream, estimator in estimators.items()})
    for stream, count in counts.most_common(_STREAMS_SHOWN):
        (snapshot,) = describe([estimators[stream]])
        values = f", from {snapshot.min:g} to {snapshot.max:g}" if snapshot.min is not None else ""
        report.detail(f"{stream!r}: {counted(count, 'observation')}, {snapshot.observed:,} with a value{values}")
    if not status.observed:
        report.warning("None of them has a value. Check events.value and events.missing")
    if len(counts) >= _MANY_STREAMS and list(counts.values()).count(1) > _LONE_SHARE * len(counts):
        report.warning("Nearly every record has a stream of its own. If the keys are ids, set events.stream")


def _excerpt(value: bytes | None) -> str:
    text = (value or b"")[:_BYTES_SHOWN].decode(errors="backslashreplace")
    return text + ("..." if len(value or b"") > _BYTES_SHOWN else "")
