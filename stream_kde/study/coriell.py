"""The Coriell example: log2 copy-number ratios of the cell line GM13330, from Bioconductor's DNAcopy.

That package is under the GPL, so the data is read from the user's copy and never shipped.
"""

import csv
import math
import zlib
from pathlib import Path

import numpy as np

from stream_kde.errors import UserError, require
from stream_kde.study.findings import Findings, Panel, Series, Skipped, Table
from stream_kde.study.reference import Floats
from stream_kde.study.trials import ESTIMATORS, Run, fit, hide

DEBIAN_FOLDER = Path("/usr/lib/R/site-library/DNAcopy")
COLUMNS = ("Chromosome", "Coriell.13330")
HIDDEN = (0, 0.15, 0.3)
FEWEST_VALUES = 30
HOW_TO_GET = (
    "Install Debian's r-bioc-dnacopy, or give --coriell the DNAcopy package's folder or a CSV from R: "
    'write.csv(DNAcopy::coriell, "coriell.csv")'
)


def load(path: Path | None) -> dict[str, Floats]:
    """The samples to study, in genome order, with NaN for no reading. `path` is a CSV or the package's folder."""
    if path is None:
        if not DEBIAN_FOLDER.is_dir():
            raise Skipped(f"The Coriell data was not found. {HOW_TO_GET}")
        try:
            return load(DEBIAN_FOLDER)
        except UserError as error:  # the user did not ask for this copy, so the other experiments go on
            raise Skipped(str(error)) from error
    try:
        chromosome, ratio = _read_package(path) if path.is_dir() else _read_csv(path)
    except UserError:
        raise
    except (OSError, ValueError, LookupError, NotImplementedError, csv.Error, zlib.error) as error:
        raise UserError(f"cannot read the Coriell data from {path}: {error}\n{HOW_TO_GET}") from error
    # The paper's text counts every row, and its figure's caption names chromosome 11.
    samples = {"all chromosomes": ratio, "chromosome 11": ratio[chromosome == 11]}
    for name, values in samples.items():
        if np.unique(values[~np.isnan(values)]).size < FEWEST_VALUES:
            raise UserError(f"{path} has fewer than {FEWEST_VALUES} distinct values for {name}\n{HOW_TO_GET}")
    return samples


def _read_package(folder: Path) -> Floats:
    """R keeps a package's data as compressed objects in Rdata.rdb, and their places in Rdata.rdx."""
    rdata = require("rdata", "study", "Reading an R package")
    index = rdata.conversion.convert(
        rdata.parser.parse_data((folder / "data/Rdata.rdx").read_bytes(), extension=".rds")
    )
    start, size = index["variables"]["coriell"]
    stored = (folder / "data/Rdata.rdb").read_bytes()[start + 4 : start + size]  # after a length of four bytes
    frame = rdata.conversion.convert(rdata.parser.parse_data(zlib.decompress(stored), extension=".rds"))
    return np.array([frame[column].to_numpy(float, na_value=np.nan) for column in COLUMNS])


def _read_csv(path: Path) -> Floats:
    with path.open(newline="", encoding="utf-8-sig") as file:
        reader = csv.DictReader(file, restval="")
        if absent := [column for column in COLUMNS if column not in (reader.fieldnames or ())]:
            raise ValueError(f"it has no column {absent[0]!r}")
        rows = [[_number(row[column], reader.line_num) for column in COLUMNS] for row in reader]
    return np.array(rows, float).reshape(-1, len(COLUMNS)).T


def _number(text: str, line: int) -> float:
    try:
        number = math.nan if text.strip() in ("", "NA") else float(text)
    except ValueError:
        number = math.inf
    if math.isinf(number):
        raise ValueError(f"{text!r} on line {line} is not a number")
    return number


def cell_line(run: Run) -> Findings:
    samples = load(run.coriell)
    rows, panels = [], []
    for name, values in samples.items():
        readings = values[~np.isnan(values)]
        heights, edges = np.histogram(readings, "fd", density=True)
        histogram = Series("all readings", edges, heights, "histogram")
        x = np.linspace(edges[0], edges[-1], 500)
        row_of_panels = []
        for hidden in HIDDEN:
            distances: list[list[float]] = []
            for rng in run.repeat(f"coriell {name} {hidden}", len(samples) * len(HIDDEN)):
                if hidden or not distances:  # with nothing hidden every repeat is the same
                    thinned = hide(values, hidden, rng)
                    fits = {label: fit(options, thinned) for label, options in ESTIMATORS.items()}
                    distances.append([_misplaced(kde.cdf(edges), heights * np.diff(edges)) for kde in fits.values()])
            counts = f"{values.size:,} ({values.size - readings.size})"
            rows.append([name, counts, f"{hidden:.0%}", *(f"{share:.1%}" for share in np.mean(distances, axis=0))])
            curves = [Series(label, x, kde.pdf(x)) for label, kde in fits.items()]
            row_of_panels.append(Panel(f"{name}, {hidden:.0%} hidden", [histogram, *curves], "log2 ratio"))
        panels.append(row_of_panels)
    note = (
        "The share of the estimate's mass that is in another bin than in the Freedman-Diaconis histogram of all "
        "readings. The paper shows a figure and prints no errors."
    )
    return Findings([Table("Coriell GM13330", ["sample", "rows (empty)", "hidden", *ESTIMATORS], rows, note)], panels)


def _misplaced(cdf_at_edges: Floats, bin_shares: Floats) -> float:
    """The total variation distance between an estimate and a histogram."""
    return 1 - float(np.minimum(np.diff(cdf_at_edges), bin_shares).sum())
