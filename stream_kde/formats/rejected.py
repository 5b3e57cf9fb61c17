"""Sums up the records of a rejected topic, for people or as JSON."""

import heapq
import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from stream_kde.logs import printable

_SHOWN_BYTES = 240
_MOST_REASONS = 100  # the worker has far fewer, but anyone can write to a topic
_REMEMBERED_ORIGINS = 500_000


class _Sample(NamedTuple):
    timestamp: int
    arrival: int
    fields: dict[str, Any]


class Summary:
    """Counts by reason, with the latest few records of each, in bounded memory."""

    def __init__(self, topic: str, samples: int) -> None:
        self.topic, self._wanted = topic, samples
        self._counts: Counter[str] = Counter()
        self._samples: dict[str, list[_Sample]] = defaultdict(list)
        self._origins: set[int] = set()
        self._repeats = 0

    def add(self, record: Any) -> None:
        """Take in one of aiokafka's records."""
        headers = {name: (value or b"").decode(errors="backslashreplace") for name, value in record.headers}
        if self._is_repeat(headers, record.value):
            self._repeats += 1
            return
        code, _, detail = headers.get("reason", "").partition(":")
        code = code[:60] or "unknown"
        if code not in self._counts and len(self._counts) >= _MOST_REASONS:
            code = "other"
        self._counts[code] += 1
        kept = self._samples[code]
        heapq.heappush(kept, _Sample(record.timestamp, self._counts[code], _fields(record, headers, detail.strip())))
        if len(kept) > self._wanted:
            heapq.heappop(kept)

    def _is_repeat(self, headers: dict[str, str], value: bytes | None) -> bool:
        """After a restart, a worker rejects again what came since its last checkpoint."""
        if "offset" not in headers:
            return False
        origin = hash((headers.get("topic"), headers.get("partition"), headers["offset"], value))
        if origin in self._origins:
            return True
        if len(self._origins) >= _REMEMBERED_ORIGINS:
            self._origins.clear()
        self._origins.add(origin)
        return False

    def _reasons(self) -> Iterator[tuple[str, int, list[dict[str, Any]]]]:
        for code, count in sorted(self._counts.items(), key=lambda entry: (-entry[1], entry[0])):
            yield code, count, [sample.fields for sample in sorted(self._samples[code], reverse=True)]

    def json_lines(self) -> Iterator[str]:
        for code, count, samples in self._reasons():
            yield json.dumps({"reason": code, "count": count, "samples": samples})

    def text_lines(self) -> Iterator[str]:
        total = self._counts.total()
        if not total:
            yield f"No rejected records in {self.topic}."
            return
        repeats = f" (and {self._repeats:,} sent twice, not counted)" if self._repeats else ""
        yield f"{total:,} rejected record{'s' * (total > 1)} in {self.topic}{repeats}"
        yield ""
        for code, count, _ in self._reasons():
            yield f"{count:>{len(f'{total:,}') + 2},}  {count / total:6.1%}  {printable(code)}"
        for code, _, samples in self._reasons():
            if samples:
                yield ""
                yield f"{printable(code)}, latest first:"
            for sample in samples:
                yield from map(printable, _sample_lines(sample))


def _fields(record: Any, headers: dict[str, str], detail: str) -> dict[str, Any]:
    return {
        "detail": detail[:1000],
        "time": _time(record.timestamp),
        "topic": headers.get("topic"),
        "partition": _whole_number(headers.get("partition", "")),
        "offset": _whole_number(headers.get("offset", "")),
        "key": _excerpt(record.key),
        "value": _excerpt(record.value),
    }


def _sample_lines(sample: dict[str, Any]) -> Iterator[str]:
    yield f"  {sample['detail'] or '(no detail)'}"
    if sample["topic"] is not None:
        yield f"    from   {sample['topic']}, partition {sample['partition']}, offset {sample['offset']}"
    for name in ("time", "key", "value"):
        yield f"    {name:6} {'(none)' if sample[name] is None else sample[name]}"


def _time(milliseconds: int) -> str | None:
    if not 0 <= milliseconds < 2.5e14:  # Kafka's "none" is -1, and a producer can claim any year
        return None
    return datetime.fromtimestamp(milliseconds / 1000, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _whole_number(text: str) -> int | None:
    return int(text) if text.isdecimal() and len(text) < 20 else None


def _excerpt(data: bytes | None) -> str | None:
    if data is None:
        return None
    more = f"... ({len(data):,} bytes in all)" if len(data) > _SHOWN_BYTES else ""
    return data[:_SHOWN_BYTES].decode(errors="backslashreplace") + more
