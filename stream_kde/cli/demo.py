"""`stream-kde demo`."""

from typing import Annotated

import typer

from stream_kde.cli.common import Broker, Config, Prefix, load_settings
from stream_kde.errors import UserError


def demo(
    seconds: Annotated[
        float | None, typer.Option(min=0, metavar="N", help="Stop after sending data for this long.")
    ] = None,
    port: Annotated[int | None, typer.Option(help="The dashboard's port.", show_default="8000, if free")] = None,
    producers_only: Annotated[
        bool, typer.Option("--producers-only", help="Only send the sample data, to the Kafka at --broker.")
    ] = False,
    broker: Broker = None,
    prefix: Prefix = None,
    config: Config = None,
) -> None:
    """See it work: a local broker, a worker, real weather data, and a simulated incident whose truth is known."""
    from stream_kde.local import demo, processes, producers

    if not producers_only and (broker or prefix or config):
        raise UserError("the demo runs its own broker: --broker, --prefix and --config go with --producers-only")
    settings = load_settings(config, port=port, broker=broker, prefix=prefix)
    if producers_only:
        processes.run_until_stopped(producers.produce_alone(settings, seconds))
    else:
        demo.run(_dashboard_port(settings.port, insist=port is not None), seconds)


def _dashboard_port(wanted: int, insist: bool) -> int:
    from stream_kde.local.processes import free_port, require_free_port

    try:
        require_free_port(wanted)
    except UserError:
        if insist:
            raise
        print(f"Port {wanted} is taken, so the dashboard gets another.")
        return free_port()
    return wanted or free_port()
