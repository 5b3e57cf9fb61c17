"""The top level of the settings, which gathers their sections."""

import math
import re
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Annotated, Literal

import msgspec

from stream_kde.estimator.options import Options
from stream_kde.estimator.report.snapshot import levels_with
from stream_kde.settings.events import EventSettings
from stream_kde.settings.metrics import MetricsSettings
from stream_kde.settings.security import Security
from stream_kde.settings.topics import TopicSettings
from stream_kde.settings.windows import WindowSettings
from stream_kde.settings.worker import WorkerSettings

_ADDRESS = re.compile(r"(\[[0-9a-fA-F:.]+\]|[\w.-]+)(:(?P<port>[0-9]{1,5}))?")
_PREFIX = re.compile(r"[A-Za-z0-9._-]{1,200}")


class EstimatorSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """Changes to the estimator's options. None inherits; TOML has no null, so `inf` spells "no limit"."""

    method: str | None = None
    bandwidth: str | float | None = None
    gamma0: float | None = None
    half_life: float | str | None = None
    support: tuple[float, float] | None = None


class Settings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True, dict=True):
    broker: str = "127.0.0.1:9092"
    prefix: str = "kde"
    host: str = "127.0.0.1"
    port: Annotated[int, msgspec.Meta(ge=0, le=65535)] = 8000
    log_format: Literal["text", "json"] = "text"
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    quantiles: tuple[float, ...] = ()
    security: Security = msgspec.field(default_factory=Security)
    worker: WorkerSettings = msgspec.field(default_factory=WorkerSettings)
    topics: TopicSettings = msgspec.field(default_factory=TopicSettings)
    events: EventSettings = msgspec.field(default_factory=EventSettings)
    windows: WindowSettings = msgspec.field(default_factory=WindowSettings)
    metrics: MetricsSettings = msgspec.field(default_factory=MetricsSettings)
    estimator: EstimatorSettings = msgspec.field(default_factory=EstimatorSettings)
    streams: dict[str, EstimatorSettings] = {}

    def __post_init__(self) -> None:
        if not all(map(_is_address, self.brokers)):
            # The value is not quoted: a URL may hold a password.
            raise ValueError(
                "broker must be HOST:PORT, or several with commas between, with no scheme or login. "
                "TLS and SASL are set under [security]"
            )
        if not _PREFIX.fullmatch(self.prefix):
            raise ValueError(f"prefix must be 1 to 200 ASCII letters, digits, '.', '_' or '-', not {self.prefix!r}")
        if not self.host:
            raise ValueError("host is empty. To listen on every interface, say 0.0.0.0")
        levels_with(self.quantiles)
        self.options_for("")  # builds, and so checks, the options of every pattern

    @property
    def brokers(self) -> list[str]:
        return [address.strip() for address in self.broker.split(",")]

    @property
    def timed(self) -> bool:
        """Whether anything needs the events' times."""
        return self.windows.size is not None or self.forgets_by_time

    def options_for(self, stream: str) -> Options:
        """The options under the stream's own name, or else of the most specific pattern that fits it."""
        default, patterns = self._options
        if stream in patterns:
            return patterns[stream]
        return next((options for pattern, options in patterns.items() if fnmatchcase(stream, pattern)), default)

    @property
    def forgets_by_time(self) -> bool:
        default, patterns = self._options
        return any(options.is_timed for options in (default, *patterns.values()))

    @cached_property
    def _options(self) -> tuple[Options, dict[str, Options]]:
        default = _combine("estimator", self.estimator)
        patterns = sorted(self.streams, key=_literal_characters, reverse=True)
        return default, {name: _combine(f'streams."{name}"', self.estimator, self.streams[name]) for name in patterns}


def _is_address(text: str) -> bool:
    match = _ADDRESS.fullmatch(text)
    return match is not None and 0 < int(match["port"] or 9092) < 65536


def _literal_characters(pattern: str) -> int:
    return len(re.sub(r"[*?]|\[.*?\]", "", pattern))


def _combine(section: str, *layers: EstimatorSettings) -> Options:
    given = {
        name: value for layer in layers for name, value in msgspec.structs.asdict(layer).items() if value is not None
    }
    if given.get("half_life") == math.inf:
        del given["half_life"]
    try:
        return Options(**given)
    except ValueError as error:
        raise ValueError(f"[{section}] {error}".replace("may be None", "may be -inf or inf")) from None
