"""Windows as they are published: one record for each stream, source partition and window."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

import msgspec
from msgspec import Struct

from stream_kde import times
from stream_kde.estimator.report.snapshot import about
from stream_kde.windows.report import figures_of
from stream_kde.windows.tally import Tally
from stream_kde.windows.timeline import Window

_iso = lru_cache(times.iso)  # the streams' windows start together


class WindowKey(NamedTuple):
    """A record's key, as a JSON array. The latest record of a key counts, and one with no value removes the window."""

    stream: str
    topic: str
    partition: int
    start: int  # in Unix milliseconds
    end: int  # so that windows of another size overwrite none


class WindowRecord(Struct):
    version: Literal[1]
    stream: Annotated[str, about("The stream's name.", minLength=1)]
    topic: Annotated[str | None, about("The topic of its events. Null for a file, or for several added together.")]
    partition: Annotated[int | None, about("Their partition, likewise.", minimum=0)]
    start: Annotated[str, about("The window's first moment, in UTC.", format="date-time")]
    end: Annotated[str, about("The first moment after it.", format="date-time")]
    final: Annotated[bool, about("Whether it is closed, so that it takes no more events.")]
    count: Annotated[int, about("Observations, missing ones included.", minimum=0)]
    observed: Annotated[int, about("Observations with an exact value.", minimum=0)]
    mean: Annotated[float | None, about("Corrected for missing values. `mean_bound` says if it is a bound.")]
    quantiles: Annotated[dict[str, float | None], about("Corrected for missing values. Null where not known.")]
    cells: Annotated[Tally, about("All that is needed to add this window to others.")]
    mean_bound: Annotated[
        str | None,
        about(
            "Mass that lies past every limit counts at that limit: what bound the mean then is.",
            enum=["lower", "upper", "neither", None],
        ),
    ] = None


class Summand(Struct, gc=False):
    """What a sum needs of a record. The other fields are stepped over."""

    version: Literal[1]
    final: bool
    cells: Tally


def record_of(
    stream: str, window: Window, quantiles: Sequence[float] = (), source: tuple[str, int] | None = None
) -> WindowRecord:
    """`quantiles` come beside the usual ones. `source` is a topic and a partition."""
    tally = window.tally
    mean, mean_bound, levels = figures_of(tally, quantiles)
    topic, partition = source or (None, None)
    return WindowRecord(
        version=1,
        stream=stream,
        topic=topic,
        partition=partition,
        start=_iso(window.start),
        end=_iso(window.end),
        final=window.final,
        count=tally.count,
        observed=tally.observed,
        mean=mean,
        quantiles=levels,
        cells=tally,
        mean_bound=mean_bound,
    )


encode = msgspec.json.Encoder().encode  # a record or a key
# They check each field, since anyone can write to the topic, and raise `ValueError`.
decode = msgspec.json.Decoder(WindowRecord).decode
decode_summand = msgspec.json.Decoder(Summand).decode
decode_key = msgspec.json.Decoder(WindowKey).decode
