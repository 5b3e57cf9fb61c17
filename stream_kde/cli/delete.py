"""`stream-kde delete`."""

from typing import Annotated

import typer

from stream_kde.cli.common import Broker, Config, Prefix, load_settings


def delete(
    stream: Annotated[str, typer.Argument(help="The stream's exact name.", show_default=False)],
    broker: Broker = None,
    prefix: Prefix = None,
    config: Config = None,
) -> None:
    """Remove a stream's state and its snapshot. A later event would start it again."""
    settings = load_settings(config, broker=broker, prefix=prefix)
    from stream_kde.worker.control import command

    print(command(settings, "delete", stream))
