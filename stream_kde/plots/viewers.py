"""The ways in which `watch` presents snapshots: as JSON lines, one after another, or on a live screen."""

import asyncio
import bisect
import contextlib
import os
import sys
from collections.abc import Iterator
from datetime import UTC, datetime

from rich.console import Group, RenderableType
from rich.live import Live
from rich.text import Text

from stream_kde.formats.snapshots import Published, decode
from stream_kde.logs import printable
from stream_kde.plots import terminal, wording

_FRAME_SECONDS = 0.5
_MOVES = {b"\x1b[A": -1, b"\x1bOA": -1, b"k": -1, b"\x1b[B": 1, b"\x1bOB": 1, b"j": 1, b"\x1b[5~": -10, b"\x1b[6~": 10}


def _waiting_for(stream: str | None) -> str:
    what = "No stream has a snapshot" if stream is None else f"The stream '{wording.name(stream, 60)}' has no snapshot"
    return f"{what} yet. One appears when a worker has read an event."


def _unreadable(stream: str, error: Exception) -> str:
    return printable(f"The snapshot of '{wording.name(stream, 60)}' cannot be read by this version: {error}")


class Printer:
    """Prints each snapshot in turn, and anything else on standard error."""

    def __init__(self, stream: str | None, as_json: bool) -> None:
        self._stream = stream
        self._console = None if as_json else terminal.make_console()
        self._any_shown = False
        self._trouble: str | None = None

    def show(self, stream: str, snapshot: bytes | None) -> None:
        if snapshot is None:
            return self._say(f"The stream '{wording.name(stream, 60)}' was deleted.")
        try:
            decoded = decode(snapshot)
        except ValueError as error:
            return self._say(_unreadable(stream, error))
        self._any_shown = True
        if self._console is None:
            return print(wording.json_line(snapshot), flush=True)
        return self._console.print(terminal.describe(decoded, self._console), "")

    def tell(self, trouble: str | None) -> None:
        if trouble != self._trouble:
            self._say(trouble or "Connected.")
        if trouble is None and not self._any_shown:
            self._say(_waiting_for(self._stream))
        self._trouble = trouble

    def _say(self, message: str) -> None:
        print(printable(message), file=sys.stderr, flush=True)


class Screen:
    """One stream's plot, above a list of the others that the arrow keys move through."""

    def __init__(self, stream: str | None) -> None:
        self._stream = stream
        self._console = terminal.make_console()
        self._snapshots: dict[str, bytes] = {}  # decoded only when they are on the screen
        self._chosen = ""
        self._trouble: str | None = "Connecting..."
        self._key_pressed = asyncio.Event()
        self._closed = False

    def show(self, stream: str, snapshot: bytes | None) -> None:
        if snapshot is None:
            self._snapshots.pop(stream, None)
        else:
            self._snapshots[stream] = snapshot

    def tell(self, trouble: str | None) -> None:
        self._trouble = trouble

    async def run(self) -> None:
        """Draw until the user presses q."""
        with self._keyboard(), Live(console=self._console, screen=True, auto_refresh=False) as live:
            while not self._closed:
                live.update(self.frame(), refresh=True)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._key_pressed.wait(), _FRAME_SECONDS)
                self._key_pressed.clear()

    def frame(self) -> RenderableType:
        streams = sorted(self._snapshots)
        if not streams:
            return Group(self._status(None, ""), Text("" if self._trouble else _waiting_for(self._stream)))
        place = self._place(streams)
        self._chosen = streams[place]
        listed = min(len(streams), max(self._console.height // 5, 2)) if len(streams) > 1 else 0
        first = min(max(place - listed // 2, 0), len(streams) - listed)
        below: list[RenderableType] = []
        if listed:
            neighbours = self._readable(streams[first : first + listed])
            below = ["", terminal.overview(neighbours, max(self._console.width // 3, 12), self._chosen)]
        keys = f"Stream {place + 1:,} of {len(streams):,}: up and down choose. " if listed else ""
        try:
            snapshot = decode(self._snapshots[self._chosen])
        except ValueError as error:
            return Group(self._status(None, keys), Text(_unreadable(self._chosen, error), "red"), *below)
        status = self._status(snapshot, keys)
        room = self._console.height - len(self._console.render_lines(Group(status, *below)))
        return Group(status, terminal.describe(snapshot, self._console, room), *below)

    def press(self, keys: bytes) -> None:
        self._closed |= b"q" in keys or not keys
        if streams := sorted(self._snapshots):
            move = sum(step * keys.count(key) for key, step in _MOVES.items())
            self._chosen = streams[min(max(self._place(streams) + move, 0), len(streams) - 1)]
        self._key_pressed.set()

    def _place(self, streams: list[str]) -> int:
        """That of the chosen stream or, if it has been deleted, its neighbour."""
        return min(bisect.bisect_left(streams, self._chosen), len(streams) - 1)

    def _readable(self, streams: list[str]) -> Iterator[Published]:
        for stream in streams:
            with contextlib.suppress(ValueError):
                yield decode(self._snapshots[stream])

    def _status(self, snapshot: Published | None, keys: str) -> Text:
        status = Text(f"{_age(snapshot.time) if snapshot else ''}{keys}q quits.", "dim")
        return Text("\n").join([Text(printable(self._trouble), "bold red"), status]) if self._trouble else status

    @contextlib.contextmanager
    def _keyboard(self) -> Iterator[None]:
        if sys.platform == "win32" or not sys.stdin.isatty():
            yield
            return
        import termios
        import tty

        keyboard, loop = sys.stdin.fileno(), asyncio.get_running_loop()
        before = termios.tcgetattr(keyboard)
        tty.setcbreak(keyboard)
        loop.add_reader(keyboard, lambda: self.press(os.read(keyboard, 1024)))
        try:
            yield
        finally:
            loop.remove_reader(keyboard)
            termios.tcsetattr(keyboard, termios.TCSADRAIN, before)


def _age(time: str) -> str:
    try:
        seconds = max((datetime.now(UTC) - datetime.fromisoformat(time)).total_seconds(), 0)
    except (TypeError, ValueError):
        return ""
    unit, size = ("s", 1) if seconds < 120 else ("min", 60) if seconds < 7200 else ("h", 3600)
    return f"Published {seconds / size:.0f} {unit} ago. "
