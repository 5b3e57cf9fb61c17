"""`stream-kde check`."""

import typer

from stream_kde.cli.common import Broker, Config, Prefix, load_settings


def check(broker: Broker = None, prefix: Prefix = None, config: Config = None) -> None:
    """Say what would go wrong if a worker were started, and change nothing. Exits 1 if one could fail or miscount."""
    settings = load_settings(config, broker=broker, prefix=prefix)
    import asyncio
    import logging

    from stream_kde.worker import check as checking

    if settings.log_level != "debug":
        logging.disable(logging.ERROR)  # the report has all that a worker would log
    report = checking.Report(lambda line: print(line, flush=True))
    asyncio.run(checking.check(settings, report))
    raise typer.Exit(1 if report.errors else 0)
