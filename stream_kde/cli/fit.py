"""`stream-kde fit`."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stream_kde.cli import reading
from stream_kde.cli.common import Config, load_settings
from stream_kde.errors import UserError

if TYPE_CHECKING:
    from stream_kde.estimator import StreamKDE
    from stream_kde.files.fitting import FarValueNotes
    from stream_kde.formats.snapshots import Published
    from stream_kde.settings import Settings
    from stream_kde.windows.options import WindowOptions
    from stream_kde.windows.timeline import Timeline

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
    as_json: Annotated[bool, typer.Option("--json", help="Print one snapshot, or one window, a line.")] = False,
    window: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="A line for each window of this length, such as 1d. Needs --time."),
    ] = None,
    quantile: Annotated[
        list[float] | None, typer.Option(metavar="LEVEL", help="One more quantile, such as 0.999. Repeatable.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="OUT", help="Draw to a .png, .svg or .pdf file; to one each with {stream} in the name."),
    ] = None,
    config: Config = None,
    method: Annotated[str | None, _option("NAME", "recursive or nonrecursive.", "recursive")] = None,
    bandwidth: Annotated[str | None, _option("RULE", "auto, plugin, local or a number.", "auto")] = None,
    gamma0: Annotated[float | None, _option("NUMBER", "The step size is gamma0 / n.", "1")] = None,
    half_life: Annotated[
        str | None, _option("ROWS|DURATION", "A row's weight halves after, say, 500 or 10m.", "never")
    ] = None,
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
    from stream_kde.files import fitting, loader
    from stream_kde.plots import figure

    request = reading.request_from(context.params)
    flags = {
        "method": method,
        "bandwidth": _number_or_text(bandwidth),
        "gamma0": gamma0,
        "half_life": _number_or_text(half_life),
        "support": _support(support),
    }
    settings = _settings(config, {name: flag for name, flag in flags.items() if flag is not None})
    windows = _window_options(window)
    output = _Output(as_json, _quantiles(quantile or settings.quantiles), plot, value or "value")
    if purpose := "--window" if windows else _timed_half_life(settings):
        if "time" not in request.columns and (value is not None or not settings.events.time):
            raise UserError(f"{purpose} needs each row's time: give --time COLUMN")
        request = replace(request, needs_times=True)
    if plot:
        figure.check_path(plot)
    with reading.progress_bar("Reading") as progress:
        batches = loader.read(request, settings, reading.say, progress)
        timelines = fitting.fit_windows(batches, settings, windows) if windows else {}
        estimators = {} if windows else fitting.fit_streams(batches, settings)
    if windows:
        output.show_windows(timelines)
    else:
        output.show_streams(estimators)


@dataclass
class _Output:
    as_json: bool
    quantiles: Sequence[float]
    plot: Path | None
    quantity: str

    def show_streams(self, estimators: dict[str, "StreamKDE"]) -> None:
        from stream_kde.files.fitting import FarValueNotes
        from stream_kde.formats.snapshots import decode
        from stream_kde.plots import figure, wording

        def published(names: Iterable[str]) -> list["Published"]:
            return list(map(decode, self._snapshots({name: estimators[name] for name in names})))

        snapshots = self._snapshots(estimators, FarValueNotes(reading.say))
        if self.as_json:
            for snapshot in snapshots:
                print(wording.json_line(snapshot))
        else:
            _summarise(map(decode, snapshots), len(estimators))
        counts = {name: estimator.count for name, estimator in estimators.items()}
        for path, names in self._pictures(counts, figure.MOST_STREAMS):
            figure.save(published(names), path, self.quantity)

    def show_windows(self, timelines: dict[str, "Timeline"]) -> None:
        from stream_kde.estimator.kde import from_sketch
        from stream_kde.files.fitting import FarValueNotes
        from stream_kde.formats.windows import encode, record_of
        from stream_kde.plots import heat_figure, terminal, window_table, wording

        console, notes = terminal.make_console(), FarValueNotes(reading.say)
        for place, (name, timeline) in enumerate(timelines.items()):
            snapshot = from_sketch(timeline.sketch).snapshot()
            notes.check(name, snapshot)
            records = [record_of(name, each._replace(final=True), self.quantiles) for each in timeline.windows()]
            if self.as_json:
                print(*(wording.json_line(encode(record)) for record in records), sep="\n")
                continue
            console.line(place > 0)
            console.print(wording.name(name, 80), style="bold")
            print(*window_table.lines(records, self.quantiles), sep="\n")
            for warning in snapshot["warnings"]:  # of the whole stream, whose correction the windows share
                console.print(f"! {wording.name(warning['message'], 400)}", style="yellow")
        counts = {name: timeline.sketch.count for name, timeline in timelines.items()}
        for path, names in self._pictures(counts, heat_figure.MOST_STREAMS):
            heat_figure.save({name: timelines[name].windows() for name in names}, path, self.quantity)

    def _snapshots(self, estimators: dict[str, "StreamKDE"], notes: "FarValueNotes | None" = None) -> Iterator[bytes]:
        from stream_kde.formats import snapshots

        for name, estimator in estimators.items():
            # An estimator keeps what it worked out for a snapshot, which over many streams would add up.
            snapshot = estimator.copy().snapshot(self.quantiles)
            if notes:
                notes.check(name, snapshot)
            yield snapshots.encode(name, snapshot)

    def _pictures(self, counts: dict[str, int], most: int) -> list[tuple[Path, list[str]]]:
        """Each file to draw, and the streams in it."""
        from stream_kde.plots import figure

        if self.plot is None:
            return []
        if figure.PLACEHOLDER in self.plot.name:
            return [(figure.path_for(self.plot, name), [name]) for name in counts]
        largest = sorted(counts, key=lambda name: -counts[name])[:most]
        if len(largest) < len(counts):
            reading.say(
                f"the plot has the {len(largest)} largest of {len(counts):,} streams; "
                f"with {figure.PLACEHOLDER} in its name, each gets a file"
            )
        return [(self.plot, sorted(largest))]


def _summarise(snapshots: Iterable["Published"], count: int) -> None:
    from stream_kde.plots import terminal

    console = terminal.make_console()
    if count > _MOST_IN_FULL:
        console.print(terminal.overview(snapshots, name_width=60), soft_wrap=True)
        console.print("\n--json or --plot gives each stream in full.")
        return
    for place, snapshot in enumerate(snapshots):
        console.line(place > 0)
        console.print(terminal.describe(snapshot, console))


def _settings(config: Path | None, options: dict[str, Any]) -> "Settings":
    """A flag outranks the settings file, and so its options for single streams too."""
    import msgspec

    settings = load_settings(config, estimator=options)
    streams = {pattern: msgspec.structs.replace(own, **options) for pattern, own in settings.streams.items()}
    return msgspec.structs.replace(settings, streams=streams)


def _timed_half_life(settings: "Settings") -> str | None:
    """How a message calls it, if any stream has one."""
    half_lives = (options.half_life for options in (settings.estimator, *settings.streams.values()))
    return next((f"a half-life of {each}" for each in half_lives if isinstance(each, str)), None)


def _window_options(flag: str | None) -> "WindowOptions | None":
    from stream_kde.windows.options import WindowOptions

    try:
        return None if flag is None else WindowOptions.of(flag)
    except ValueError as error:
        raise UserError(f"--window {str(error).removeprefix('size ')}") from None


def _quantiles(levels: Sequence[float]) -> Sequence[float]:
    from stream_kde.estimator.report.snapshot import levels_with

    try:
        levels_with(levels)
    except ValueError as error:
        raise UserError(f"--quantile: {error}") from None
    return levels


def _number_or_text(flag: str | None) -> str | float | None:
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
