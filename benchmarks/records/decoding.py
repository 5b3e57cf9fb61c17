"""Decoding alone, from lists of bytes: the same comparisons as worker/shapes.py makes, with no Kafka."""

from collections import deque
from collections.abc import Callable, Mapping
from functools import partial

from benchmarks.lab import Lab
from benchmarks.measure import BenchmarkError, Timing, comparison, installed, interleaved, timed
from benchmarks.peers.readers import READERS
from benchmarks.records.shapes import (
    ARRAY_LENGTH,
    ARRAY_SHAPES,
    ARRAYS,
    FIELD_SHAPES,
    FORMAT_SHAPES,
    PLAIN,
    STREAMS,
    Shape,
)
from stream_kde.study.findings import Table

_BATCH = 10_000  # records, as the loop takes them; of arrays, one for each stream

Contender = Callable[[], Timing]


def decoding(lab: Lab) -> list[Table]:
    def pairs(shapes: Mapping[str, Shape], theirs: Callable[[str], Contender]) -> dict:
        contenders = {name: {"ours": _ours(lab, shape), "theirs": theirs(name)} for name, shape in shapes.items()}
        return {name: (*interleaved(pair, lab.sizes.library_repeats).values(),) for name, pair in contenders.items()}

    def chosen(shapes: Mapping[str, Shape]) -> dict[str, Shape]:
        return {name: shape for name, shape in shapes.items() if name in lab.sizes.shapes}

    formats = {
        name: shape for name, shape in ({"plain": PLAIN} | chosen(FORMAT_SHAPES)).items() if installed(READERS[name][0])
    }
    return [
        comparison(
            f"Decoding records of {ARRAY_LENGTH:,}",
            "the default",
            pairs(chosen(ARRAY_SHAPES), lambda _: _ours(lab, ARRAYS)),
        ),
        comparison(
            "Decoding single events",
            "those fields ignored",
            pairs(chosen(FIELD_SHAPES), lambda name: _ours(lab, FIELD_SHAPES[name].with_defaults)),
        ),
        comparison(
            "Decoding each format",
            "the fastest Python decoder",
            pairs(formats, lambda name: _peer(lab, name, formats[name])),
        ),
    ]


def _ours(lab: Lab, shape: Shape) -> Contender:
    decode, (keys, values) = shape.decoder().decode, shape.sample(_BATCH if shape.per_record == 1 else STREAMS)
    if (found := decode(keys, values).value.size) != STREAMS * shape.counted(len(keys) // STREAMS):
        raise BenchmarkError(f"the decoder found {found:,} observations under {shape.settings}")
    return _repeated(lab, len(keys) * shape.per_record, partial(decode, keys, values))


def _peer(lab: Lab, name: str, shape: Shape) -> Contender:
    read, (keys, values) = READERS[name][1](), shape.sample(_BATCH)
    return _repeated(lab, len(keys), lambda: deque(read(keys, values), maxlen=0))


def _repeated(lab: Lab, observations: int, decode: Callable[[], object]) -> Contender:
    def work() -> None:
        for _ in range(lab.sizes.decoded):
            decode()

    return partial(timed, lab.sizes.decoded * observations, work)
