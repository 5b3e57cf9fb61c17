"""The `[metrics]` section of the settings."""

import msgspec


class MetricsSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Which streams get series of their own in /metrics. Each costs Prometheus 12 series."""

    # The most streams that one worker labels. Those that publish first get the places; 0 labels none.
    max_streams: int = 100
    # Only streams that match one of these patterns (`*`, `?`, `[a-z]`) are labelled.
    streams: tuple[str, ...] = ("*",)

    def __post_init__(self) -> None:
        if self.max_streams < 0:
            raise ValueError(f"max_streams must be 0 or more, not {self.max_streams}")
