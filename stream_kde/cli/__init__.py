"""The `stream-kde` command. Each subcommand imports what it needs only when it runs, so that help comes quickly."""

import io
import logging
import sys
from typing import Annotated

import typer

from stream_kde import __version__, logs
from stream_kde.cli import broker, check, demo, fit, produce, query, rejected, reproduce, streams, watch, worker
from stream_kde.errors import UserError

# Typer's own tracebacks can show local variables, and so passwords.
app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"stream-kde {__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Live density estimates for Kafka streams, corrected for missing values."""
    logs.configure()


for _command in (
    demo.demo,
    broker.broker,
    check.check,
    worker.worker,
    produce.produce,
    watch.watch,
    query.query,
    fit.fit,
    rejected.rejected,
    streams.export,
    streams.reset,
    streams.delete,
    reproduce.reproduce,
):
    app.command()(_command)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a stream's name need not fit the terminal's encoding
    try:
        app(prog_name="stream-kde")
    except UserError as error:
        if logs.is_json():
            logging.getLogger(__name__).error("%s", error)
        else:
            print("error:", "\n  ".join(map(logs.printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(1)
    except Exception:
        logging.getLogger(__name__).exception("Unexpected error")
        sys.exit(1)
