"""`stream-kde reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

REPEATS, QUICK_REPEATS = 40, 3


def reproduce(
    experiments: Annotated[
        list[str] | None,
        typer.Argument(
            help="Any of: missing (tables 1-3), covariate (table 4), local, hiv, coriell, cpu.", show_default="all"
        ),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Rough figures from a few samples, in under a minute.")
    ] = False,
    repeats: Annotated[
        int | None,
        typer.Option(
            min=2, metavar="N", help="Samples a cell.", show_default=f"{REPEATS}, or {QUICK_REPEATS} with --quick"
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same samples.")] = 0,
    output: Annotated[Path, typer.Option(metavar="DIR", help="Where report.md and the figures go.")] = Path(
        "reproduction"
    ),
    coriell: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="The Coriell data: a CSV, or the folder of R's DNAcopy package.",
            show_default="Debian's r-bioc-dnacopy",
        ),
    ] = None,
) -> None:
    """Rerun the paper's tables and figures, and show our numbers beside the printed ones."""
    from stream_kde.study import report
    from stream_kde.study.trials import Run

    run = Run(repeats or (QUICK_REPEATS if quick else REPEATS), seed, quick, coriell)
    report.reproduce(experiments or (), run, output)
