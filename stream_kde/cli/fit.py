"""`stream-kde fit`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stream_kde.cli import reading
from stream_kde.cli.common import Config, load_settings
from stream_kde.errors import UserError

if TYPE_CHECKING:
    from stream_kde.estimator import StreamKDE

_MOST_IN_FULL = 4  # more streams get a line each


def _option(metavar: str, help: str, default: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=default, rich_help_panel="Estimator")


@reading.with_field_flags
def fit(
    context: typer.Context,
    file: reading.File,
    value: reading.Value = None,
    stream: reading.Stream = None,
    stream_column: reading.StreamColumn = None,
    observed: reading.Observed = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one snapshot a line.")] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="OUT", help="Draw to a .png, .svg or .pdf file; to one each with {stream} in the name."),
    ] = None,
    config: Config = None,
    method: Annotated[str | None, _option("NAME", "recursive or nonrecursive.", "recursive")] = None,
    bandwidth: Annotated[str | None, _option("RULE", "auto, plugin, local or a number.", "auto")] = None,
    gamma0: Annotated[float | None, _option("NUMBER", "The step size is gamma0 / n.", "1")] = None,
    half_life: Annotated[float | None, _option("ROWS", "A row's weight halves after this many.", "never")] = None,
    support: Annotated[str | None, _option("LOW,HIGH", "The possible values, such as 0,inf.", "all")] = None,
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
    """Estimate the density of a file's column, corrected for missing values, as a worker would. Needs no Kafka."""
    import msgspec

    from stream_kde.files import fitting, reader
    from stream_kde.plots import figure, wording

    request = reading.request_from(context.params)
    flags = {
        "method": method,
        "bandwidth": _bandwidth(bandwidth),
        "gamma0": gamma0,
        "half_life": half_life,
        "support": _support(support),
    }
    given = {name: flag for name, flag in flags.items() if flag is not None}
    settings = load_settings(config, estimator=given)
    # A flag outranks the settings file, and so its options for single streams too.
    streams = {pattern: msgspec.structs.replace(options, **given) for pattern, options in settings.streams.items()}
    settings = msgspec.structs.replace(settings, streams=streams)
    if plot:
        figure.check_path(plot)
    with reading.progress_bar("Reading") as progress:
        estimators = fitting.fit_streams(reader.read(request, settings, reading.say, progress), settings)
    if as_json:
        for snapshot in _snapshots(estimators):
            print(wording.json_line(snapshot))
    else:
        _summarise(estimators)
    if plot:
        _plot(estimators, plot, value or "value")


def _snapshots(estimators: dict[str, "StreamKDE"]) -> Iterator[bytes]:
    from stream_kde.formats import snapshots

    # An estimator keeps what it worked out for a snapshot, which over many streams would add up.
    return (snapshots.encode(name, estimator.copy().snapshot()) for name, estimator in estimators.items())


def _summarise(estimators: dict[str, "StreamKDE"]) -> None:
    from stream_kde.formats.snapshots import decode
    from stream_kde.plots import terminal

    console = terminal.make_console()
    snapshots = map(decode, _snapshots(estimators))
    if len(estimators) > _MOST_IN_FULL:
        console.print(terminal.overview(snapshots, name_width=60), soft_wrap=True)
        console.print("\n--json or --plot gives each stream in full.")
        return
    for place, snapshot in enumerate(snapshots):
        console.line(place > 0)
        console.print(terminal.describe(snapshot, console))


def _plot(estimators: dict[str, "StreamKDE"], path: Path, quantity: str) -> None:
    from stream_kde.formats.snapshots import decode
    from stream_kde.plots import figure

    if figure.PLACEHOLDER in path.name:
        for snapshot in map(decode, _snapshots(estimators)):
            figure.save([snapshot], figure.path_for(path, snapshot.stream), quantity)
        return
    largest = sorted(estimators, key=lambda name: -estimators[name].count)[: figure.MOST_STREAMS]
    if len(largest) < len(estimators):
        reading.say(
            f"the plot has the {len(largest)} largest of {len(estimators):,} streams; "
            f"with {figure.PLACEHOLDER} in its name, each gets a file"
        )
    snapshots = _snapshots({name: estimators[name] for name in sorted(largest)})
    figure.save(list(map(decode, snapshots)), path, quantity)


def _bandwidth(flag: str | None) -> str | float | None:
    try:
        return None if flag is None else float(flag)
    except ValueError:
        return flag


def _support(flag: str | None) -> tuple[float, float] | None:
    if flag is None:
        return None
    try:
        low, high = (end.strip() for end in flag.split(","))
        return float(low or -math.inf), float(high or math.inf)
    except ValueError:
        raise UserError(f"--support must be LOW,HIGH, such as 0,1 or 0,inf, not {flag!r}") from None
