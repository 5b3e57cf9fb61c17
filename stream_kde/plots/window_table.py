"""Windows for a terminal, a line each."""

from collections.abc import Iterator, Sequence

from stream_kde.formats.windows import WindowRecord
from stream_kde.plots import wording

_USUAL_LEVELS = ("0.05", "0.5", "0.95", "0.99")
_DIGITS_OF_SPREAD = 30  # a figure is given to this fraction of the distance between the quartiles
_BOUNDS = {"lower": ">", "upper": "<", "neither": "~"}  # before a mean that counts some mass at its limit


def lines(records: Sequence[WindowRecord], quantiles: Sequence[float] = ()) -> Iterator[str]:
    """One stream's windows under a header. `quantiles` are shown beside the usual ones."""
    levels = sorted({*_USUAL_LEVELS, *map(repr, quantiles)}, key=float)
    labels = ["median" if level == "0.5" else f"{100 * float(level):.10g}%" for level in levels]
    has_censored = any(record.cells.censored for record in records)
    rows = [["start (UTC)", "count", "missing", *["censored"] * has_censored, "mean", *labels]]
    for record in records:
        censored, count = record.cells.censored, record.count
        shares = [count - record.observed - censored, *[censored] * has_censored]
        values = [record.mean, *(record.quantiles.get(level) for level in levels)]
        figures = [_figure(value, record) for value in values]
        figures[0] = _BOUNDS.get(record.mean_bound or "", "") + figures[0]
        rows.append([record.start, f"{count:,}", *(wording.share(part, count) for part in shares), *figures])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for start, *figures in rows:
        yield "  ".join([start.ljust(widths[0]), *map(str.rjust, figures, widths[1:])])


def _figure(value: float | None, record: WindowRecord) -> str:
    low, high = record.quantiles.get("0.25"), record.quantiles.get("0.75")
    if value is None or low is None or high is None or high <= low:
        return wording.number(value)
    return wording.number(value, (high - low) / _DIGITS_OF_SPREAD)
