"""How much work each benchmark does."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Workload:
    """Every stream gets the same number of observations."""

    streams: int
    observations: int
    per_record: int = 1

    @property
    def records(self) -> int:
        return self.observations // self.per_record

    @property
    def per_stream(self) -> int:
        return self.observations // self.streams


@dataclass(frozen=True)
class Sizes:
    repeats: int  # of a run on Kafka, or of `fit`
    single: Workload
    quix: Workload  # the slower peers get less to read, so that every run takes about as long
    faust: Workload
    arrays: Workload
    many: Workload
    crowds: tuple[Workload, ...]  # run once each, then recovered
    backlogs: tuple[Workload, ...]
    delay_seconds: float
    soak_seconds: float
    soak_rate: int
    library_repeats: int
    array_values: int
    scalar_values: int
    refit_values: int
    milestones: tuple[int, ...]
    csv_rows: tuple[int, ...]


# A run must last well over the 5 s between checkpoints, and take each of 10,000 streams past its first 1,024 events.
_SINGLE = Workload(100, 12_000_000)
_ARRAYS = Workload(100, 180_000_000, per_record=1000)
_MANY = Workload(10_000, 12_000_000)

FULL = Sizes(
    repeats=3,
    single=_SINGLE,
    quix=Workload(100, 300_000),
    faust=Workload(100, 15_000),
    arrays=_ARRAYS,
    many=_MANY,
    crowds=(_MANY, Workload(100_000, 4_000_000)),
    backlogs=(Workload(100, 4_000_000), _SINGLE, Workload(100, 40_000_000, per_record=1000), _ARRAYS),
    delay_seconds=25,
    soak_seconds=600,
    soak_rate=20_000,
    library_repeats=5,
    array_values=10_000_000,
    scalar_values=300_000,
    refit_values=10**7,
    milestones=(10**6, 10**7, 10**8),
    csv_rows=(10**6, 10**7),
)

QUICK = Sizes(
    repeats=1,
    single=Workload(100, 1_000_000),
    quix=Workload(100, 50_000),
    faust=Workload(100, 2_000),
    arrays=Workload(100, 5_000_000, per_record=1000),
    many=Workload(2_000, 1_000_000),
    crowds=(Workload(2_000, 1_000_000),),
    backlogs=(Workload(100, 50_000), Workload(100, 1_000_000)),
    delay_seconds=5,
    soak_seconds=10,
    soak_rate=20_000,
    library_repeats=3,
    array_values=1_000_000,
    scalar_values=50_000,
    refit_values=10**6,
    milestones=(10**6, 10**7),
    csv_rows=(10**5, 10**6),
)
