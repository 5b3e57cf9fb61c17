"""Kafka records to columns. Two fast readers take the commonest forms, and the reference reader takes the rest."""

from collections.abc import Sequence

import msgspec
import numpy as np

from stream_kde import times
from stream_kde.columns import RECORD_TIME
from stream_kde.fields import TIME
from stream_kde.formats.events.array_json import ArrayJsonReader
from stream_kde.formats.events.batch import Batch, Collector, interleave
from stream_kde.formats.events.origin import UNKNOWN, Origin
from stream_kde.formats.events.reference import ReferenceReader
from stream_kde.formats.events.scalar_json import ScalarJsonReader
from stream_kde.formats.events.structs import NoStruct
from stream_kde.formats.registry.schemas import SchemaNeeded, Schemas
from stream_kde.formats.rejections import Reject, Rejection
from stream_kde.settings.events import EventSettings

_NOTHING = Collector().batch()


class Decoder:
    """Turns records into observations. What a record gives depends on that record and the settings alone."""

    def __init__(self, settings: EventSettings, timed: bool = False) -> None:
        """`timed` asks for each event's time and its record's. Without it, `events.time` is not read."""
        self.wants_timestamps = timed
        self.wants_headers = "{$header." in settings.stream
        settings = settings if timed else msgspec.structs.replace(settings, time="")
        self._warnings: list[str] = []
        self._schemas = Schemas(settings.registry)
        self._reference = ReferenceReader(settings, self._schemas)
        self._array_json = ArrayJsonReader.of(settings)
        try:
            self._scalar_json: ScalarJsonReader | None = ScalarJsonReader(settings)
        except NoStruct:
            self._scalar_json = None

    def decode(self, keys: Sequence[bytes | None], values: Sequence[bytes | None], origin: Origin = UNKNOWN) -> Batch:
        """Does no I/O. If it raises `SchemaNeeded`, await `fetch` and call it again."""
        batch = self._decode(keys, values)
        if self.wants_timestamps and origin.timestamps is not None and len(batch.columns):
            _stamp(batch, np.asarray(origin.timestamps))
        return batch

    def warnings(self) -> list[str]:
        """What looks wrong with the settings, given the records so far. Each is also logged, once."""
        return self._warnings

    def _decode(self, keys: Sequence[bytes | None], values: Sequence[bytes | None]) -> Batch:
        batch, others = _NOTHING, None
        for reader in self._readers(values):
            if others is None:
                batch, others = reader.read(keys, values)
            elif others:
                more, left = reader.read([keys[at] for at in others], [values[at] for at in others])
                more.runs = more.runs._replace(record=np.array(others)[more.runs.record])
                batch, others = interleave(batch, more), [others[at] for at in left]
        if others == []:
            return batch
        rest = self._decode_by_reference(keys, values, others or range(len(values)))
        batch = interleave(batch, rest)
        batch.rejects, batch.skipped = rest.rejects, rest.skipped
        return batch

    def _readers(self, values: Sequence[bytes | None]) -> Sequence[ScalarJsonReader | ArrayJsonReader]:
        """The fast readers. The one that can read the first record leads, as the rest are most likely of its kind."""
        readers = [reader for reader in (self._scalar_json, self._array_json) if reader is not None]
        return (
            readers[::-1] if values and self._array_json is not None and self._array_json.suits(values[0]) else readers
        )

    async def fetch(self, needed: SchemaNeeded) -> None:
        """Ask the registry for the schemas. Raises `RegistryUnavailable` if it gives no answer: wait, and try again."""
        await self._schemas.fetch(needed.ids)

    def _decode_by_reference(
        self, keys: Sequence[bytes | None], values: Sequence[bytes | None], positions: Sequence[int]
    ) -> Batch:
        collector, rejects, skipped = Collector(), [], 0
        needed: set[int] = set()
        for position in positions:
            try:
                found = self._reference.read(keys[position], values[position])
            except Rejection as error:
                rejects.append(Reject(position, error.code, error.detail))
            except SchemaNeeded as error:
                needed |= error.ids
            else:
                skipped += not found
                for observations in found:
                    collector.add(position, *observations)
        if needed:
            raise SchemaNeeded(needed)
        batch = collector.batch()
        batch.rejects, batch.skipped = rejects, skipped
        return batch


def _stamp(batch: Batch, milliseconds: np.ndarray) -> None:
    """Give each event its record's time, which is also its own if it names none."""
    seconds = milliseconds / 1000
    recorded = np.where((seconds < 0) | (seconds >= times.LATEST), np.nan, seconds)[batch.record]
    own = batch.columns.get(TIME.name)
    batch.columns.put(RECORD_TIME, recorded)
    batch.columns.put(TIME.name, recorded.copy() if own is None else np.where(np.isnan(own), recorded, own))
