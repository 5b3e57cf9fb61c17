"""Runs the experiments, shows their tables as they finish, and keeps a report with figures in a folder."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import Progress
from rich.table import Table as RichTable

from stream_kde.errors import UserError, require
from stream_kde.logs import printable
from stream_kde.study import coriell, hiv, pointwise, tables, timing
from stream_kde.study.findings import Findings, Skipped, Table
from stream_kde.study.trials import Run

EXPERIMENTS: dict[str, Callable[[Run], Findings]] = {
    "missing": tables.missing_at_random,
    "covariate": tables.missing_by_covariate,
    "local": pointwise.local_table,
    "hiv": hiv.cohort,
    "coriell": coriell.cell_line,
    "cpu": timing.update_against_refit,
}
TITLE = "Slaoui, Recursive kernel density estimators under missing data: a reproduction"


def reproduce(names: Sequence[str], run: Run, folder: Path) -> None:
    """The report is rewritten after each experiment, so an interrupted run keeps what it finished."""
    names = list(dict.fromkeys(names or EXPERIMENTS))
    for name in names:
        if name not in EXPERIMENTS:
            raise UserError(f"there is no experiment {name!r}; choose from {', '.join(EXPERIMENTS)}")
    if run.coriell is not None:
        coriell.load(run.coriell)  # a wrong path is refused now, not minutes later
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 140
    method = f"{run.repeats} samples a cell, seed {run.seed}. The paper uses 500, or 200 for the local table and HIV."
    report, path, started = [f"# {TITLE}", method], folder / "report.md", time.process_time()
    _save(path, report)
    console.print(TITLE, method, sep="\n")
    drawing = _can_draw(console)

    for name in names:
        try:
            findings = _with_progress(name, f"{name} ({names.index(name) + 1} of {len(names)})", run)
        except Skipped as reason:
            report.append(f"Skipped {name}. {reason}")
            console.print(f"\n{report[-1]}", style="yellow", soft_wrap=True)
        else:
            for table in findings.tables:
                show(console, table)
                report.append(table.markdown())
            if drawing:
                _draw(findings, folder / f"{name}.png")
                report.append(f"![{name}]({name}.png)")
        _save(path, report)
    spent = time.process_time() - started
    console.print(f"\nDone in {spent:.0f} s of CPU time. The report is {printable(str(path))}", soft_wrap=True)


def show(console: Console, table: Table) -> None:
    shown = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in table.header:
        shown.add_column(name, justify="right", overflow="fold")
    for row in table.rows:
        shown.add_row(*row)
    console.print(f"\n{table.title}", style="bold")
    console.print(shown)
    console.print(table.note, style="dim")


def _with_progress(name: str, label: str, run: Run) -> Findings:
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, disable=not errors.is_terminal) as progress:
        advance = partial(progress.advance, progress.add_task(label, total=1))
        return EXPERIMENTS[name](dataclasses.replace(run, advance=advance))


def _can_draw(console: Console) -> bool:
    try:
        require("matplotlib", "study", "Drawing the figures")
    except UserError as error:
        console.print(f"Tables only. {error}", style="yellow", soft_wrap=True)
        return False
    return True


def _draw(findings: Findings, path: Path) -> None:
    from stream_kde.study import figures

    try:
        figures.draw(findings.panels, path)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from error


def _save(path: Path, report: Sequence[str]) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n\n".join(report) + "\n", encoding="utf-8")
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}; choose another folder with --output") from error
