"""The lines of `stream-kde check`."""

from collections.abc import Callable

from stream_kde.logs import printable


class Report:
    """Each line is shown as it comes, since some steps wait for Kafka."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show = show
        self.errors = self.warnings = 0

    def section(self, title: str) -> None:
        self._show(title)

    def _line(self, verdict: str, text: str) -> None:
        self._show(f"  {verdict:<8}{printable(text)}")

    def ok(self, text: str) -> None:
        self._line("ok", text)

    def detail(self, text: str) -> None:
        self._line("", text)

    def warning(self, text: str) -> None:
        self.warnings += 1
        self._line("warning", text)

    def error(self, text: str) -> None:
        """A worker would fail or miscount."""
        self.errors += 1
        self._line("error", text)

    def conclude(self) -> None:
        tally = f"{counted(self.errors, 'error')}, {counted(self.warnings, 'warning')}"
        self._show(f"\n{tally}. " + ("A worker could fail or miscount." if self.errors else "A worker can start."))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
