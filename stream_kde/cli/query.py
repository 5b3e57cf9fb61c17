"""`stream-kde query`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from stream_kde.cli.common import Broker, Config, Prefix, load_settings

if TYPE_CHECKING:
    from stream_kde.history.answers import Total

Pattern = Annotated[str, typer.Argument(help="A stream's name, or a pattern such as 'api.*'.", show_default=False)]
Start = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="An ISO 8601 time, or a duration ago such as 15m.", show_default=False),
]
Stop = Annotated[
    str | None, typer.Option("--to", metavar="TIME", help="Likewise. With neither, all time.", show_default=False)
]


def query(
    pattern: Pattern,
    start: Start = None,
    stop: Stop = None,
    quantile: Annotated[
        list[str] | None, typer.Option(metavar="Q", help="One more quantile, such as 0.999.", show_default=False)
    ] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="X", help="Give the share at or below this value.", show_default=False)
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print what /api/query would answer.")] = False,
    broker: Broker = None,
    prefix: Prefix = None,
    config: Config = None,
) -> None:
    """One corrected distribution of all the streams that fit a pattern, over a range of time or all of it."""
    settings = load_settings(config, broker=broker, prefix=prefix)
    import msgspec

    from stream_kde.history import answers
    from stream_kde.history.question import Figures, Selection
    from stream_kde.plots import wording

    selection, figures = Selection.parse(pattern, start, stop), Figures.parse(quantile or [], at or [], settings)
    total = answers.ask_once(settings, selection)
    answer = total.answer(figures)
    if as_json:
        print(wording.json_line(msgspec.json.encode(answer)))
    else:
        _describe(total, answer, [*map(repr, figures.quantiles)])


def _describe(total: "Total", answer: dict[str, Any], levels: list[str]) -> None:
    import msgspec

    from stream_kde.formats.snapshots import decode
    from stream_kde.plots import terminal, time_axis, wording

    console, snapshot = terminal.make_console(), decode(msgspec.json.encode(answer))
    streams = f"{len(total.streams):,} stream{'s' * (len(total.streams) != 1)}"
    if total.selection.is_all_time:
        console.print(f"{streams}, all time")
    elif total.start is not None and total.end is not None:
        still_open = "" if total.final else "; some windows are still open"
        console.print(f"{streams}, {time_axis.span(total.start, total.end)}{still_open}")
    console.print(terminal.describe(snapshot, console))
    for level in levels:
        console.print(f"quantile {level}: {wording.figure(snapshot.quantiles[level], snapshot)}")
    for value, share in answer["cdf"].items():
        console.print(
            f"at or below {wording.name(value, 40)}: {'not known' if share is None else f'{100 * share:.6g}%'}"
        )
