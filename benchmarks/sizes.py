"""How much work each benchmark does."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from benchmarks.records import text
from benchmarks.records.shapes import ARRAY_SHAPES, ARRAYS, FIELD_SHAPES, FORMAT_SHAPES, PLAIN, Shape

PARTITIONS = 6  # the worker's default


@dataclass(frozen=True)
class Workload:
    """Every stream gets the same number of observations."""

    streams: int
    observations: int
    shape: Shape = PLAIN
    partitions: int = PARTITIONS

    @property
    def records(self) -> int:
        return self.observations // self.shape.per_record

    @property
    def per_stream(self) -> int:
        """The count that each stream must come to."""
        return self.shape.counted(self.records // self.streams)

    @property
    def with_defaults(self) -> "Workload":
        return replace(self, shape=self.shape.with_defaults)


@dataclass(frozen=True)
class Steady:
    """Single events at a fixed rate."""

    streams: int
    rate: float
    seconds: float
    history: int = 0  # events that each stream has had before
    partitions: int = PARTITIONS


@dataclass(frozen=True)
class Sizes:
    quick: bool
    repeats: int  # of a run on Kafka, or of `fit`
    single: Workload
    arrays: Workload
    many: Workload
    crowd: Workload
    backlogs: tuple[Workload, ...]
    shape_repeats: int
    shapes: Mapping[str, int]  # the observations in each one's topic
    decoded: int  # batches, in each round of decoding alone
    delay_seconds: float
    freshness: Steady
    sustained: Steady  # long enough for several checkpoints
    partitions: tuple[int, ...]  # that the load of `freshness` is spread over
    bursts: Steady  # so slow that its ticks are seconds apart
    round_trips: tuple[float, ...]  # seconds, from a worker to its broker and back
    rebalance: Steady  # its seconds are those after the third worker has begun to read
    soak: Steady
    day_streams: int  # with a day of windows each
    window_events: tuple[int, ...]
    beside_queries: Steady
    library_repeats: int
    array_values: int
    scalar_values: int
    snapshots: int
    refit_values: int
    milestones: tuple[int, ...]
    csv_rows: tuple[int, ...]


_FIFTIES = Shape(text.plain, per_record=50)
_HISTORY = 1100  # a stream only buffers its first 1,024 events

# A run should last over the 5 s between checkpoints.
_SINGLE = Workload(100, 20_000_000)
_ARRAYS = Workload(100, 120_000_000, ARRAYS)

FULL = Sizes(
    quick=False,
    repeats=3,
    single=_SINGLE,
    arrays=_ARRAYS,
    many=Workload(10_000, 12_000_000),
    crowd=Workload(100_000, 200_000_000, _FIFTIES),
    backlogs=(Workload(100, 4_000_000), _SINGLE, Workload(100, 40_000_000, ARRAYS), _ARRAYS),
    shape_repeats=2,
    shapes={
        **dict.fromkeys(ARRAY_SHAPES, _ARRAYS.observations),
        **dict.fromkeys(FIELD_SHAPES, 12_000_000),
        "debezium": 3_000_000,
        "debezium-schema": 1_000_000,
        "telegraf": 5_000_000,
        "line-protocol": 4_000_000,
        "avro": 6_000_000,
        "protobuf": 10_000_000,
    },
    decoded=5,
    delay_seconds=25,
    freshness=Steady(10_000, 200_000, 40, _HISTORY),
    sustained=Steady(10_000, 200_000, 200, _HISTORY),
    partitions=(PARTITIONS, 60, 300),
    bursts=Steady(10_000, 1_000, 40, _HISTORY),
    round_trips=(0.002, 0.05, 0.15),
    rebalance=Steady(10_000, 50_000, 12, _HISTORY),
    soak=Steady(100, 20_000, 600),
    day_streams=100,
    window_events=(20, 2000),
    beside_queries=Steady(100, 200_000, 6),
    library_repeats=5,
    array_values=10_000_000,
    scalar_values=300_000,
    snapshots=200,
    refit_values=10**7,
    milestones=(10**6, 10**7, 10**8),
    csv_rows=(10**6, 10**7),
)

QUICK = Sizes(
    quick=True,
    repeats=1,
    single=Workload(100, 2_000_000),
    arrays=Workload(100, 5_000_000, ARRAYS),
    many=Workload(2_000, 1_000_000),
    crowd=Workload(2_000, 4_000_000, _FIFTIES),
    backlogs=(Workload(100, 50_000), Workload(100, 2_000_000)),
    shape_repeats=1,
    shapes={
        **dict.fromkeys(ARRAY_SHAPES, 5_000_000),
        **dict.fromkeys(FIELD_SHAPES, 300_000),
        **dict.fromkeys(FORMAT_SHAPES, 100_000),
    },
    decoded=1,
    delay_seconds=5,
    freshness=Steady(1_000, 20_000, 8, _HISTORY),
    sustained=Steady(1_000, 20_000, 20, _HISTORY),
    partitions=(PARTITIONS, 30),
    bursts=Steady(1_000, 250, 8, _HISTORY),
    round_trips=(0.05,),
    rebalance=Steady(1_000, 10_000, 5, _HISTORY),
    soak=Steady(100, 20_000, 10),
    day_streams=10,
    window_events=(20,),
    beside_queries=Steady(100, 20_000, 2),
    library_repeats=3,
    array_values=1_000_000,
    scalar_values=50_000,
    snapshots=50,
    refit_values=10**6,
    milestones=(10**6, 10**7),
    csv_rows=(10**5, 10**6),
)
