"""The benchmarks run, and count what they time. Nothing here depends on how long anything takes."""

import asyncio
import contextlib
import dataclasses
from collections import Counter

import numpy as np
import pytest

from benchmarks import __main__ as command
from benchmarks import files, jobs, library, versions
from benchmarks.lab import Lab
from benchmarks.measure import BenchmarkError, Timing, interleaved, ratios
from benchmarks.peers.running import loop
from benchmarks.records import decoding
from benchmarks.records.shapes import SHAPES
from benchmarks.sizes import QUICK, Steady, Workload
from benchmarks.worker import delay_line, live, rebalance, workers
from stream_kde.estimator.sketch.histogram import twins
from stream_kde.local.processes import LOOPBACK, free_port
from stream_kde.settings import Settings

TINY = dataclasses.replace(
    QUICK,
    library_repeats=1,
    array_values=library.ARRAY,
    scalar_values=2000,
    refit_values=5000,
    csv_rows=(3000,),
)


@pytest.fixture
def lab(tmp_path):
    with Lab(TINY, tmp_path) as lab:
        yield lab


@pytest.fixture
def kafka_lab(lab, kafka):
    lab.settings = Settings(broker=kafka.address)
    return lab


def published(**histories):
    seen = workers.Published()
    seen.arrivals.update({name.replace("_", "-"): history for name, history in histories.items()})
    return seen


def test_contenders_take_turns():
    turns = iter(range(6))
    assert interleaved({"ours": turns.__next__, "theirs": turns.__next__}, 3) == {
        "ours": [0, 2, 4],
        "theirs": [1, 3, 5],
    }


def test_a_ratio_is_the_median_over_the_rounds():
    ours = [Timing(100, wall=2, cpu=cpu) for cpu in (1, 2, 10)]
    theirs = [Timing(10, wall=1, cpu=1)] * 3
    assert ratios(ours, theirs) == ["5.00× (1.00–10.0)", "5.00× (5.00–5.00)"]


def test_an_event_waits_for_the_first_snapshot_that_counts_it():
    seen = published(stream_0=[(0.5, 10), (2.5, 15), (4.0, 30)])
    assert live.delays(np.array([0.0, 1.0, 2.0]), 10, seen).tolist() == [0.5, 3.0, 2.0]


def test_checkpoints_are_described_only_once_one_has_finished():
    assert live.checkpoints(Counter()) == "none finished"
    metrics = Counter(
        checkpoint_duration_seconds_count=2, checkpoint_duration_seconds_sum=250, checkpoint_size_bytes_sum=540e6
    )
    assert live.checkpoints(metrics) == "2, each 270 MB in 125 s"


def test_a_wrong_count_fails_the_run_even_if_the_total_is_right():
    with pytest.raises(BenchmarkError, match="2 streams of 10"):
        published(stream_0=[(0, 9)], stream_1=[(0, 11)]).check(2, 10)


def test_an_unknown_section_lists_the_real_ones(capsys):
    with pytest.raises(SystemExit):
        command.main(["speed"])
    assert "throughput" in capsys.readouterr().err


def test_the_command_states_the_machine_and_prints_tables(monkeypatch, capsys):
    monkeypatch.setattr(command, "QUICK", TINY)
    assert command.main(["--quick", "update"]) == 0
    output = capsys.readouterr().out
    assert "cores" in output.splitlines()[0]
    assert "| arrays with a covariate, no compiler |" in output


def test_refit(lab):
    pytest.importorskip("KDEpy")
    (table,) = library.refit(lab)
    assert len(table.rows[0]) == len(table.header)


@pytest.mark.skipif(twins.compiled is None, reason="the compiled modules are not in use")
def test_every_compiled_function_is_measured(lab, monkeypatch):
    monkeypatch.setattr(versions, "_ROUNDS_PER_REPEAT", 1)
    monkeypatch.setattr(jobs, "_YOUNG_STREAMS", 1)
    measured = {row[0].strip("`") for table in versions.compiled(lab) for row in table.rows}
    assert measured == {name for name in dir(twins.compiled) if not name.startswith("_")} | {"_scan"}


def test_fit_counts_the_rows_of_the_file(lab):
    (table,) = files.fit(lab)
    assert table.rows[0][0] == "3,000"


def test_decoding_compares_only_the_chosen_shapes(lab):
    lab.sizes = dataclasses.replace(TINY, shapes={"nested": 0, "unix-time": 0})
    assert [row[0] for table in decoding.decoding(lab) for row in table.rows] == [
        "nested",
        "unix-time",
        "plain",
        "plain",
    ]


def test_a_pause_is_found_in_the_one_partition_that_has_it():
    probes = rebalance.Probes()
    probes.sent = [0, 1, 2]
    probes.seen = [{0: 0.5, 1: 1.5, 2: 2.5}, {0: 0.5, 1: 5.5, 2: 5.5}]
    assert (probes.longest_pauses(range(3)), probes.longest_wait(range(3))) == ([1, 5], 4.5)


def test_a_delay_line_passes_on_all_bytes_in_order_and_then_the_end():
    sent = np.random.default_rng(0).bytes(5_000_000)

    async def answer(reader, writer):
        writer.write((await reader.readexactly(len(sent)))[::-1])
        writer.close()

    async def scenario():
        port, target = free_port(), free_port()
        async with await asyncio.start_server(answer, LOOPBACK, target), await delay_line.start(port, target, 0.01):
            reader, writer = await asyncio.open_connection(LOOPBACK, port)
            with contextlib.closing(writer):
                writer.write(sent)
                return await reader.read()

    assert asyncio.run(scenario()) == sent[::-1]


def test_the_worker_counts_what_passes_its_filter_and_saves_it(kafka_lab):
    variables = {"STREAM_KDE_WORKER_CHECKPOINT_INTERVAL": "0.5"}
    run = workers.drain(kafka_lab, Workload(5, 2000, SHAPES["where"]), variables=variables)
    assert (run.items, run.metrics["observations_total"]) == (2000, 1800)
    assert run.metrics["checkpoint_size_bytes_sum"] > 0


def test_the_loop_counts_a_whole_topic(kafka_lab):
    pytest.importorskip("datasketches", reason="needs the bench extra")
    assert loop(kafka_lab, Workload(5, 2000, SHAPES["protobuf"]), "protobuf").items == 2000


def test_every_event_of_a_steady_load_gets_a_delay(kafka_lab):
    run = asyncio.run(live.run_steady(kafka_lab, Steady(5, rate=1000, seconds=4 * live.TICK_SECONDS, history=100)))
    assert run.delays.shape == (4 * 5,)
    assert run.delays.min() > 0
