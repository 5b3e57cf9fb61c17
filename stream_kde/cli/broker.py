"""`stream-kde broker`."""

import contextlib
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from stream_kde.errors import UserError


def broker(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on, on 127.0.0.1.")] = 9092,
    data_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the topics here. Without it they are deleted on exit.")
    ] = None,
) -> None:
    """Run a local single-node Apache Kafka, until Ctrl-C or SIGTERM. Needs Java 17, and Maven the first time."""
    from stream_kde.local.broker import LocalBroker
    from stream_kde.local.processes import until_stopped

    with until_stopped(), contextlib.ExitStack() as stack:
        folder = data_dir or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="stream-kde-broker-")))
        kafka = stack.enter_context(LocalBroker(folder, port))
        fate = "" if data_dir else ", and are deleted on exit (--data-dir keeps them)"
        print(f"Apache Kafka is ready at {kafka.address}. Ctrl-C stops it.")
        print(f"Its data and log are in {kafka.data_dir}{fate}.", flush=True)
        code = kafka.child.wait()
        raise UserError(f"Kafka stopped with exit code {code}:\n{kafka.child.last_lines()}")
