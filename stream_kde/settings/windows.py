"""The `[windows]` section of the settings."""

from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cached_property

import msgspec

from stream_kde.windows.options import MICROSECONDS, WindowOptions

_USUAL_KEEP = 7 * 86_400 * MICROSECONDS
_FEWEST_KEPT = 1000  # windows, unless `keep` is set


class WindowSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, dict=True):
    """Tumbling windows of event time, which are published in `<prefix>.windows`."""

    # The length of a window, such as "1m". Unset, there are no windows and no such topic.
    size: str | None = None
    # How far a stream's highest time may pass a window's end before that window is final.
    grace: str = "1m"
    # How long windows are kept. Unset, it is 7 days or 1,000 windows, whichever is longer, beyond the grace.
    keep: str | None = None
    # Only streams that match one of these patterns (`*`, `?`, `[a-z]`) have windows.
    streams: tuple[str, ...] = ("*",)

    def __post_init__(self) -> None:
        WindowOptions.of("1m" if self.size is None else self.size, self.grace, self.keep)  # checks them

    @cached_property
    def options(self) -> WindowOptions | None:
        if self.size is None:
            return None
        options = WindowOptions.of(self.size, self.grace, self.keep)
        usual = max(_USUAL_KEEP, _FEWEST_KEPT * options.size) + (options.grace or 0)
        return replace(options, keep=usual) if options.keep is None else options

    def options_for(self, stream: str) -> WindowOptions | None:
        options = self.options
        return options if options and any(fnmatchcase(stream, pattern) for pattern in self.streams) else None
