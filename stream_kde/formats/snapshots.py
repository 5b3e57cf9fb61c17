"""Snapshots as they are published."""

from datetime import UTC, datetime
from typing import Any

import msgspec


def encode(stream: str, snapshot: dict[str, Any]) -> bytes:
    """Strict JSON, with the stream's name and the time now. msgspec writes null for a number that is not finite."""
    time = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return msgspec.json.encode({"version": snapshot["version"], "stream": stream, "time": time, **snapshot})
