"""A snapshot's figures in plain words, the same on a terminal and in a picture."""

import json
import math

from stream_kde.estimator.report.snapshot import Snapshot
from stream_kde.formats.snapshots import Published
from stream_kde.logs import printable

_CORRECTIONS = {
    "numeric": "corrected by a numeric covariate",
    "category": "corrected by category",
    "additive": "corrected by several covariates",
    "supplied": "corrected by the supplied propensities",
}
_MEANS = {"lower": "mean at least", "upper": "mean at most", "neither": "mean, cut at the limits"}


def number(value: float | None, step: float = 0.0) -> str:
    """The value to the digit of `step`, so that 1000000001 and 1000000002 stay apart; or else to four digits."""
    if value is None:
        return "-"
    if value == 0:
        return "0"
    size = math.floor(math.log10(abs(value)))
    digits = min(max(size - math.floor(math.log10(step)) + 1, 1), 17) if 0 < step < math.inf else 4
    if size < 7 and abs(value) >= 10 ** (digits - 1):
        return f"{value:.0f}"
    return f"{value:.{digits}g}".replace("e+0", "e+").replace("e-0", "e-")


def figure(value: float | None, snapshot: Published) -> str:
    """A value of the stream, with the digits that its spread calls for."""
    low, high = snapshot.quantiles.get("0.25"), snapshot.quantiles.get("0.75")
    if value is None or low is None or high is None or high <= low:
        return number(value, abs(value or 0) * 1e-5)
    return number(value, max(min((high - low) / 30, abs(value) / 100), abs(value) * 1e-15))


def name(text: str, width: int) -> str:
    """Users' text with nothing left in it that a terminal or a viewer would act on."""
    text = printable(text)
    return text if len(text) <= width else f"{text[: (width - 3) // 2]}...{text[-((width - 3) // 2) :]}"


def json_line(snapshot: bytes) -> str:
    """ASCII on one line, so that it is safe on a terminal and right in any locale."""
    text = snapshot.decode()
    return text if text.isascii() and text.isprintable() else json.dumps(json.loads(text), separators=(",", ":"))


def share(part: float, whole: float) -> str:
    """Never rounded to 0% or 100% unless it is exactly that."""
    if part in (0, whole):
        return "100%" if part else "0%"
    return f"{min(max(part / whole, 0.001), 0.999):.1%}" if whole else "-"


def counts(snapshot: Published) -> str:
    censored = snapshot.censored.count
    if not (snapshot.missing or censored):
        return f"{snapshot.count:,} observed, none missing"
    others = {"censored": censored, "missing": snapshot.missing}
    parts = (f"{share(count, snapshot.count)} {kind}" for kind, count in others.items() if count)
    text = f"{snapshot.observed:,} of {snapshot.count:,} observed, {', '.join(parts)}"
    correction = _CORRECTIONS.get(snapshot.propensity.model)
    return f"{text}; {correction}" if correction and snapshot.observed and snapshot.missing else text


def signed_quantile(snapshot: Snapshot, level: str) -> tuple[str, float | None]:
    """The quantile with no sign, or the limit that it lies past with "<" or ">"."""
    found = snapshot.quantile(level)
    if found is None or math.isfinite(found):
        return "", found
    return (">", snapshot.censored.above_limit) if found > 0 else ("<", snapshot.censored.below_limit)


def mean_label(snapshot: Snapshot) -> str:
    return _MEANS.get(snapshot.censored.mean_bound or "", "mean")


def tails(snapshot: Snapshot) -> list[tuple[float, str]]:
    """Each limit that has mass past it, and how much."""
    censored = snapshot.censored
    sides = ("below", censored.below, censored.below_limit), ("above", censored.above, censored.above_limit)
    return [(limit, f"{share(mass, 1)} {side} {limit:.6g}") for side, mass, limit in sides if limit is not None]


def details(snapshot: Published) -> str:
    return (
        f"{mean_label(snapshot)} {figure(snapshot.mean, snapshot)}, range {figure(snapshot.min, snapshot)} to "
        f"{figure(snapshot.max, snapshot)}, bandwidth {number(snapshot.bandwidth.value)} "
        f"({name(snapshot.bandwidth.rule, 20)}), effective count {snapshot.effective_count:,.0f}"
    )


def quantiles(snapshot: Published) -> dict[str, str]:
    levels = {level: "median" if level == "0.5" else f"{100 * float(level):.10g}%" for level in snapshot.quantiles}
    signed = {label: signed_quantile(snapshot, level) for level, label in levels.items()}
    return {label: sign + figure(value, snapshot) for label, (sign, value) in signed.items()}


def warnings(snapshot: Published) -> list[str]:
    found = [name(warning.message, 400) for warning in snapshot.warnings]
    if snapshot.drift.flagged and snapshot.drift.score is not None:
        older = f"The latest values have drifted from the long run, by up to {snapshot.drift.score:.0%} in rank."
        found.append(name(snapshot.drift.message or older, 400))
    return found
