"""Decoding alone: the same comparisons as worker/shapes.py makes, with no Kafka.

A peer gets lists of bytes, as its client gives them. We get spans of one buffer, as the worker has them, and in the
last table the peer's lists.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

from benchmarks.lab import Lab
from benchmarks.measure import BenchmarkError, Timing, comparison, installed, interleaved, timed
from benchmarks.peers.readers import READERS
from benchmarks.records.shapes import ARRAY_SHAPES, ARRAYS, FIELD_SHAPES, FORMAT_SHAPES, PLAIN, STREAMS, Shape
from stream_kde.formats.spans import Spans
from stream_kde.study.findings import Table

_BATCH = 10_000  # records, as the loop takes them; of arrays, one for each stream

Contender = Callable[[], Timing]


def decoding(lab: Lab) -> Iterator[Table]:
    def chosen(shapes: Mapping[str, Shape]) -> dict[str, Shape]:
        return {name: shape for name, shape in shapes.items() if name in lab.sizes.shapes}

    def race(ours: Contender, theirs: Contender) -> tuple[list[Timing], list[Timing]]:
        runs = interleaved({"ours": ours, "theirs": theirs}, lab.sizes.library_repeats)
        return runs["ours"], runs["theirs"]

    pairs = {name: race(_ours(lab, shape), _ours(lab, ARRAYS)) for name, shape in chosen(ARRAY_SHAPES).items()}
    yield comparison(f"Decoding records of {ARRAYS.per_record:,}", "the default", pairs)

    fields = chosen(FIELD_SHAPES)
    pairs = {name: race(_ours(lab, shape), _ours(lab, shape.with_defaults)) for name, shape in fields.items()}
    yield comparison("Decoding single events", "those fields ignored", pairs)

    formats = {"plain": PLAIN} | chosen(FORMAT_SHAPES)
    peers = {name: _peer(lab, name, shape) for name, shape in formats.items() if installed(READERS[name][0])}
    for title, held in (("Decoding each format", Spans.of), ("The same from lists of bytes", list)):
        pairs = {name: race(_ours(lab, formats[name], held), peer) for name, peer in peers.items()}
        yield comparison(title, "the fastest Python decoder", pairs)


def _ours(lab: Lab, shape: Shape, held: Callable[[list[bytes]], Sequence] = Spans.of) -> Contender:
    decode, (keys, values) = (
        shape.decoder().decode,
        map(held, shape.sample(_BATCH if shape.per_record == 1 else STREAMS)),
    )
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
