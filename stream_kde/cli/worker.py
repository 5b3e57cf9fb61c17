"""`stream-kde worker`."""

from typing import Annotated

import typer

from stream_kde.cli.common import Broker, Config, Prefix, load_settings


def worker(
    broker: Broker = None,
    prefix: Prefix = None,
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where to serve HTTP.", show_default="127.0.0.1")
    ] = None,
    port: Annotated[int | None, typer.Option(help="The dashboard's and metrics' port.", show_default="8000")] = None,
    config: Config = None,
    log_format: Annotated[
        str | None, typer.Option(metavar="text|json", help="How to write logs.", show_default="text")
    ] = None,
    log_level: Annotated[
        str | None, typer.Option(metavar="LEVEL", help="debug, info, warning or error.", show_default="info")
    ] = None,
) -> None:
    """Turn events into density snapshots and metrics. Workers with the same prefix share the partitions."""
    settings = load_settings(
        config, broker=broker, prefix=prefix, host=host, port=port, log_format=log_format, log_level=log_level
    )
    from stream_kde.worker.run import run

    raise typer.Exit(run(settings))
