"""`stream-kde reset`, `delete` and `export`: the commands on the workers' streams."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_kde.cli.common import Broker, Config, Prefix, load_settings
from stream_kde.errors import UserError
from stream_kde.logs import printable

if TYPE_CHECKING:
    from stream_kde.settings import Settings
    from stream_kde.worker.core.messages import Action

Stream = Annotated[str | None, typer.Argument(help="The stream's exact name.", show_default=False)]
Pattern = Annotated[
    str | None,
    typer.Option(metavar="P", help="Every stream that fits this, such as 'request-*'.", show_default=False),
]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="With --pattern, do not ask first.")]


def reset(
    stream: Stream = None,
    broker: Broker = None,
    prefix: Prefix = None,
    config: Config = None,
    pattern: Pattern = None,
    yes: Yes = False,
) -> None:
    """Forget the events that a stream has had so far. It starts again, with the current estimator settings."""
    _forget(load_settings(config, broker=broker, prefix=prefix), "reset", stream, pattern, yes)


def delete(
    stream: Stream = None,
    broker: Broker = None,
    prefix: Prefix = None,
    config: Config = None,
    pattern: Pattern = None,
    yes: Yes = False,
) -> None:
    """Remove a stream's state and its snapshot. A later event would start it again."""
    _forget(load_settings(config, broker=broker, prefix=prefix), "delete", stream, pattern, yes)


def export(
    pattern: Annotated[str, typer.Argument(help="A stream's name, or a pattern such as 'api.*'.", show_default=False)],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")],
    broker: Broker = None,
    prefix: Prefix = None,
    config: Config = None,
) -> None:
    """Save each stream's estimate as a file that StreamKDE.from_bytes opens."""
    settings = load_settings(config, broker=broker, prefix=prefix)
    from stream_kde.worker import export as exporting

    for stream, path in exporting.export(settings, pattern, output.expanduser()).items():
        print(f"{printable(stream)}\t{path}")


def _forget(settings: "Settings", action: "Action", stream: str | None, pattern: str | None, yes: bool) -> None:
    from stream_kde.worker import control

    if stream is not None and pattern is None:
        print(control.command(settings, action, stream))
        return
    if stream is not None or pattern is None:
        raise typer.BadParameter("give either a stream's name or --pattern")
    if not (streams := control.matching(settings, pattern)):
        raise UserError(f"no stream with the prefix {settings.prefix!r} fits {pattern!r}")
    print("\n".join(map(printable, streams)))
    if not yes:
        these = "this stream" if len(streams) == 1 else f"these {len(streams):,} streams"
        typer.confirm(f"{action.capitalize()} {these}?", abort=True)
    print(control.command_many(settings, action, streams))
