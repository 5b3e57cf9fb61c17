"""Child processes that cannot outlive their parent, and the ports they listen on."""

import asyncio
import contextlib
import os
import signal
import socket
import subprocess
from collections import deque
from collections.abc import Callable, Coroutine, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from stream_kde.errors import UserError

LOOPBACK = "127.0.0.1"
_given_ports: deque[int] = deque(maxlen=256)

# Blocks on a pipe that only the parent holds open, so it wakes however the parent dies, SIGKILL included.
_WATCHDOG = """
read -r child || exit
read -r never
kill -s TERM -- "-$child"
for second in 1 2 3 4 5 6 7 8 9 10; do sleep 1; kill -s 0 -- "-$child" || exit; done
kill -s KILL -- "-$child"
"""
# The child names itself to the watchdog before it becomes the command, so there is no moment when it is unwatched.
_LAUNCHER = 'echo $$ >&0 && exec "$@" </dev/null'


class Child:
    """A process whose output is appended to a file.

    It has a session of its own, so that Ctrl-C reaches the parent alone, which stops its children in order.
    """

    def __init__(self, command: Sequence[str], log: Path, environment: Mapping[str, str] | None = None) -> None:
        self.log = log
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG, "stream-kde-watchdog"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={"PATH": os.defpath},
            start_new_session=True,
        )
        with log.open("ab") as output:
            self._log_start = output.tell()
            self.process = subprocess.Popen(
                ["/bin/sh", "-c", _LAUNCHER, "stream-kde", *command],
                stdin=self._watchdog.stdin,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=environment,
                start_new_session=True,
            )

    @property
    def running(self) -> bool:
        if self.process.poll() is None:
            return True
        self.wait()
        return False

    def output(self) -> str:
        """All that this process has written."""
        return self.log.read_bytes()[self._log_start :].decode(errors="replace")

    def last_lines(self, count: int = 15) -> str:
        """The end of the output, without the frames of Java's stack traces."""
        lines = [line for line in self.output().splitlines() if not line.startswith("\t")]
        return "\n".join(lines[-count:])

    def wait(self, timeout: float | None = None) -> int:
        """Wait for the exit code, then dismiss the watchdog before the process id can be given to another."""
        code = self.process.wait(timeout)
        if self._watchdog.returncode is None:
            self._watchdog.kill()
            self._watchdog.communicate()
        return code

    def stop(self, grace: float = 30) -> int:
        """Send SIGTERM, and SIGKILL if that has not worked within `grace` seconds."""
        self.process.terminate()
        self.process.send_signal(signal.SIGCONT)
        try:
            return self.wait(grace)
        except subprocess.TimeoutExpired:
            return self.kill()

    def kill(self) -> int:
        self.process.kill()
        return self.wait()


@contextlib.contextmanager
def until_stopped() -> Iterator[None]:
    """Run the body until Ctrl-C, SIGTERM or a closed terminal."""

    def interrupt() -> None:
        raise KeyboardInterrupt

    _on_first_signal(interrupt)
    with contextlib.suppress(KeyboardInterrupt):
        yield


def run_until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """The same for a coroutine, which is cancelled, so that it can close its connections."""

    async def supervise() -> None:
        task = asyncio.create_task(work)
        _on_first_signal(lambda: task.done() or task.get_loop().call_soon_threadsafe(task.cancel))
        with contextlib.suppress(asyncio.CancelledError):
            await task

    asyncio.run(supervise())


def _on_first_signal(action: Callable[[], object]) -> None:
    """Later signals are ignored, so that an impatient second Ctrl-C cannot cut the clean-up short."""
    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        signals.append(signal.SIGHUP)

    def handle(*_: object) -> None:
        for number in signals:
            signal.signal(number, signal.SIG_IGN)
        action()

    for number in signals:
        signal.signal(number, handle)


def free_port() -> int:
    """Not one that was given out lately: the system may offer a port again until something listens on it."""
    while (port := _reserved_port()) in _given_ports:
        pass
    _given_ports.append(port)
    return port


def _reserved_port() -> int:
    """It is left in TCP's TIME-WAIT. For about a minute no process is offered it, but a server can still ask for it."""
    with socket.create_server((LOOPBACK, 0)) as listener, socket.create_connection(listener.getsockname()):
        listener.accept()[0].close()
        return listener.getsockname()[1]


def require_free_port(port: int) -> None:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise UserError(f"cannot listen on port {port}: {reason}. Choose another with --port") from None
