"""`stream-kde reset`."""

from typing import Annotated

import typer

from stream_kde.cli.common import Broker, Config, Prefix, load_settings


def reset(
    stream: Annotated[str, typer.Argument(help="The stream's exact name.", show_default=False)],
    broker: Broker = None,
    prefix: Prefix = None,
    config: Config = None,
) -> None:
    """Forget the events that a stream has had so far. It starts again, with the current estimator settings."""
    settings = load_settings(config, broker=broker, prefix=prefix)
    from stream_kde.worker.control import command

    print(command(settings, "reset", stream))
