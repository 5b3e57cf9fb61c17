"""`stream-kde watch`."""

import contextlib
import signal
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from stream_kde.cli.common import Broker, Config, Prefix, load_settings

if TYPE_CHECKING:
    from stream_kde.settings import Settings


def watch(
    stream: Annotated[str | None, typer.Argument(help="Only this stream.", show_default=False)] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one snapshot a line.")] = False,
    broker: Broker = None,
    prefix: Prefix = None,
    config: Config = None,
) -> None:
    """Show each stream's latest snapshot, and then new ones as they arrive, until Ctrl-C."""
    import asyncio

    settings = load_settings(config, broker=broker, prefix=prefix)
    with contextlib.suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(_watch(settings, stream, as_json))


async def _watch(settings: "Settings", stream: str | None, as_json: bool) -> None:
    import asyncio

    from stream_kde.kafka import feed
    from stream_kde.plots import viewers

    if as_json or not sys.stdout.isatty():
        jobs = [feed.follow(settings, stream, viewers.Printer(stream, as_json))]
    else:
        screen = viewers.Screen(stream)
        jobs = [feed.follow(settings, stream, screen), screen.run()]
    tasks = list(map(asyncio.create_task, jobs))
    with contextlib.suppress(NotImplementedError):  # on Windows
        # Stop in order, so that the terminal is left as it was found.
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, tasks[0].cancel)
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    done.pop().result()
