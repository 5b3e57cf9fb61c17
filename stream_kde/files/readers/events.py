"""Records of a file that are read by the worker's own decoder, since they are more than rows of cells."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from stream_kde.columns import STREAM, VALUE
from stream_kde.fields import COVARIATE, FIELDS, TIME
from stream_kde.files.readers import json_texts
from stream_kde.files.request import BAD_ROWS, Decoded, Report, Request, kind_of
from stream_kde.files.text import LONGEST_LINE
from stream_kde.formats import line_protocol
from stream_kde.formats.events import Decoder, Origin
from stream_kde.settings.events import EventSettings, RegistrySettings
from stream_kde.settings.templates import Template

_FOR_A_MARKER = "If it stands for a missing value, name it with --missing."
_FOR_A_TABLE = "If this is a table, give its column with --value."


def is_line_protocol(first_line: str, report: Report) -> bool:
    """A title above a table, such as "Sample rate=100", is a point too. So it takes more than the line's form."""
    point = next(line_protocol.points(first_line.encode(errors="surrogateescape")), None)
    if not isinstance(point, dict):
        return False
    value = report.request.columns[VALUE]
    is_expected = report.request.by_settings or report.events.format == "influx" or value.startswith("fields.")
    return is_expected or value in point["fields"]


def read(texts: Iterable[json_texts.Texts], report: Report, **form: str) -> Iterator[Decoded]:
    """`form` has the settings that the file itself shows."""
    reader = EventReader(report, **form)
    for rows, records in texts:
        yield reader.decode(rows, records)
    reader.finish()


class EventReader:
    def __init__(self, report: Report, **form: str) -> None:
        self._report = report
        settings = _mapping(report, form)
        self._decoder = Decoder(settings, timed=bool(settings.paths_of(TIME)), logs=False)
        self._origin = Origin(next(iter(settings.topics), None))
        self._taken = 0

    def decode(self, rows: list[int], records: list[str]) -> Decoded:
        report, values = self._report, [record.encode(errors="surrogateescape") for record in records]
        batch = self._decoder.decode([None] * len(values), values, self._origin)
        for position, code, detail in batch.rejects:
            if code == "bad_value" and "not a number" in detail:
                report.biasing_row(rows[position], None, detail, _FOR_A_MARKER)
                report.tally(BAD_ROWS, rows[position])
            else:
                may_be_table = code == "malformed" and report.request.by_settings and not self._taken
                report.skip_row(rows[position], detail, _FOR_A_TABLE if may_be_table else "")
        if batch.skipped:
            quiet = (
                set(range(len(rows))) - set(batch.runs.record.tolist()) - {reject.record for reject in batch.rejects}
            )
            report.tally(
                "events skipped as deletes, as empty or by a condition", rows[min(quiet, default=0)], batch.skipped
            )
        self._taken += len(batch.columns)
        batch.columns.arrays[STREAM], batch.columns.names[STREAM] = batch.stream.astype(np.float64), batch.names
        return Decoded(np.array(rows, np.int64)[batch.record], batch.columns)

    def finish(self) -> None:
        for warning in self._decoder.warnings():
            self._report.note(warning if self._report.request.by_settings else _about_a_flag(warning))


def _mapping(report: Report, form: dict[str, str]) -> EventSettings:
    """The settings with the flags laid over them. With --value, a field is read only if a flag names it."""
    request, flags = report.request, report.request.columns
    roles = [STREAM, "observed", *(field.name for field in FIELDS)]
    mapping: dict[str, Any] = msgspec.structs.asdict(report.events) | {"where": report.events.conditions} | form
    if not request.by_settings:
        mapping |= dict.fromkeys(roles, "") | {VALUE: flags[VALUE], "where": {}, "default_stream": None}
    mapping |= {role: flags[role] for role in roles if role in flags}
    mapping["where"] |= {flags[role]: texts for role, texts in request.where.items()}
    if covariates := tuple(path for role, path in flags.items() if kind_of(role) == COVARIATE.name):
        mapping[COVARIATE.name] = covariates
    types = set((request.covariate_type or "").split(","))
    if len(types) > 1:
        raise report.error("these are events, whose covariates all have one --covariate-type, or none.")
    mapping |= {"categorical_covariate": types == {"category"}, "missing": request.missing}
    mapping |= {"max_record_bytes": 2 * LONGEST_LINE, "registry": RegistrySettings()}
    if request.stream is not None:
        mapping |= {STREAM: "", "default_stream": request.stream}
    elif STREAM not in flags and not _always_named(mapping, request):
        mapping["default_stream"] = mapping[VALUE]  # a file has no keys
    try:
        return EventSettings(**mapping)
    except ValueError as error:
        raise report.error(f"{error}.") from None


def _always_named(mapping: dict[str, Any], request: Request) -> bool:
    """Whether the settings say what the stream of an event with no key is."""
    by_measurement = request.by_settings and mapping["format"] == "influx"
    by_field = not isinstance(mapping[VALUE], str)
    return bool(mapping["default_stream"] or Template.parse(mapping[STREAM]) or by_measurement or by_field)


def _about_a_flag(warning: str) -> str:
    if warning.startswith("events.each"):
        return warning
    return warning.replace("events.stream ", "--stream-column ", 1).replace("events.", "--", 1)
