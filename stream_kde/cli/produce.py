"""`stream-kde produce`."""

from typing import Annotated

import typer

from stream_kde.cli import reading
from stream_kde.cli.common import Broker, Config, Prefix, load_settings
from stream_kde.errors import UserError


@reading.with_field_flags
def produce(
    context: typer.Context,
    file: reading.File,
    value: reading.Value = None,
    stream: reading.Stream = None,
    stream_column: reading.StreamColumn = None,
    observed: reading.Observed = None,
    broker: Broker = None,
    prefix: Prefix = None,
    config: Config = None,
    rows_per_record: Annotated[
        int,
        typer.Option(
            min=1, max=1000, metavar="N", help="More is faster, but a worker accepts or rejects a record whole."
        ),
    ] = 1,
    missing: reading.Missing = None,
    covariate_type: reading.CovariateType = None,
    decimal: reading.Decimal = None,
    delimiter: reading.Delimiter = None,
    encoding: reading.Encoding = None,
    header_row: reading.HeaderRow = None,
    sheet: reading.Sheet = None,
    skip_blank_rows: reading.SkipBlankRows = False,
    skip_bad_rows: reading.SkipBadRows = False,
    **fields: str | None,
) -> None:
    """Send a file's rows to Kafka as events. It fails unless the broker confirms every one."""
    request = reading.request_from(context.params)
    settings = load_settings(config, broker=broker, prefix=prefix)
    import asyncio

    from stream_kde.files import fitting, loader
    from stream_kde.kafka import sending

    receipt = sending.Receipt()
    far_values = fitting.FarValueNotes(reading.say)
    # A file is read twice. Had half of it been sent before a bad row, sending the mended file would count that twice.
    checked = not request.is_standard_input and request.path.expanduser().is_file()
    total = 0
    if checked:
        with reading.progress_bar("Checking") as progress:
            total = sum(map(len, far_values.watch(loader.read(request, settings, reading.say, progress))))

    def outcome() -> str:
        rows = max(total, receipt.read)
        return f"The broker confirmed {receipt.confirmed} of {rows} rows to {sending.destination(settings)}."

    try:
        with reading.progress_bar("Sending") as progress:
            batches = loader.read(
                request, settings, (lambda _: None) if checked else reading.say, progress, not checked
            )
            asyncio.run(
                sending.send(batches if checked else far_values.watch(batches), settings, rows_per_record, receipt)
            )
    except UserError as error:
        raise UserError(f"{error}\n{outcome()}") from None
    except KeyboardInterrupt:
        print(f"Interrupted. {outcome()}")
        raise
    print(outcome())
