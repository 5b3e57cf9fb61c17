import itertools
import json
import random
import time
from unittest.mock import Mock

import pytest

from stream_kde import StreamKDE
from stream_kde.estimator.options import Options
from stream_kde.estimator.report import describe
from stream_kde.settings import Settings, load
from stream_kde.settings.worker import WorkerSettings
from stream_kde.worker.core import buffer, processor
from stream_kde.worker.core.publishing import publisher
from stream_kde.worker.core.state import DELETED_PARTS_STAY_SECONDS
from tests.support.state import estimate
from tests.worker.core.rig import Rig, converse


@pytest.fixture
def configured(tmp_path):
    def settings(text):
        (tmp_path / "settings.toml").write_text(text)
        return load(tmp_path / "settings.toml")

    return settings


def fitted(values, **columns):
    estimator = StreamKDE()
    estimator.update(values, **columns)
    return estimator


def warning_codes(snapshot):
    return [warning["code"] for warning in snapshot["warnings"]]


def test_streams_that_share_a_partition_each_get_their_own_events_in_order():
    draw, rig = random.Random(1), Rig()
    columns = {stream: {"values": [], "covariate": [], "propensity": []} for stream in ("plain", "number", "name", "p")}
    for number in range(9000):
        # In stretches, so that some batches lack the columns that others have.
        stream = draw.choice(list(columns)[: 1 + number // 300 % 4])
        value = draw.gauss(0, 1) if draw.random() < 0.8 else None
        covariate = {"number": draw.random(), "name": draw.choice("xyz")}.get(stream)
        propensity = 0.8 if stream == "p" else None
        rig.send(stream, [{"value": value, "covariate": covariate, "propensity": propensity}])
        for column, item in zip(columns[stream].values(), (value, covariate, propensity), strict=True):
            column.append(item)
    worker = rig.start()
    for _ in range(90):
        worker.read(100)
    worker.publish()
    for stream, given in columns.items():
        assert estimate(rig.snapshots[stream]) == fitted(**given).snapshot()


def test_buffers_are_added_up_only_when_they_may_be_full_and_never_stay_so(monkeypatch):
    monkeypatch.setattr(buffer, "_FULL", 100)
    monkeypatch.setattr(processor, "room", room := Mock(wraps=buffer.room))
    rig = Rig()
    for number in range(50):  # so many streams make room for 1,600 observations
        rig.send_values(f"stream {number}", [1.0])
    worker = rig.start()
    worker.read()
    buffers = worker.processor.buffers.values()

    def loads():
        for _ in range(30):
            rig.send_values("stream 0", [1.0] * 10)
            worker.read()
            yield sum(each.load for each in buffers)

    room.reset_mock()
    assert max(loads()) == 350 and not room.called
    worker.processor.expire([], 0)  # the buffers forget their streams
    assert max(loads()) == 90


@pytest.mark.parametrize("lengths", [(150, 1000), (1, 20, 400)])
@pytest.mark.parametrize("explained", [False, True])
def test_arrays_keep_their_order_through_full_buffers_and_a_replay(lengths, explained, monkeypatch):
    monkeypatch.setattr(buffer, "_FULL", 2000)
    draw, rig = random.Random(2), Rig()
    columns = {stream: {"values": [], "covariate": []} for stream in "abcd"}
    for number in range(300):
        stream, size = draw.choice("abcd"), draw.choice(lengths)
        event = {"value": [draw.gauss(0, 1) if draw.random() < 0.8 else None for _ in range(size)]}
        if explained and stream == "a" and number % 3:
            event["covariate"] = [draw.random() for _ in range(size)]
        rig.send(stream, [event], partition=ord(stream) % 2)
        columns[stream]["values"] += event["value"]
        columns[stream]["covariate"] += event.get("covariate", [None] * size)
    worker = rig.start()
    for _ in range(8):
        worker.read(7)
        assert sum(each.load for each in worker.processor.buffers.values()) < 2000
    rig.store(itertools.islice(worker.checkpoint_writes(), 2))  # two parts are ahead of the offsets
    worker = rig.start()
    for _ in range(30):
        worker.read(9)
    worker.publish()
    for stream, given in columns.items():
        assert estimate(rig.snapshots[stream]) == fitted(**given).snapshot()


def test_a_bad_record_is_rejected_and_its_neighbours_are_counted():
    rig = Rig()
    rig.send("a", [{"value": 1}, b"junk", None, {"value": None}, {"value": [2, 3]}])
    worker = rig.start()
    (rejection,) = worker.work()
    assert (rejection.offset, rejection.key, rejection.value) == (1, b"a", b"junk")
    assert rejection.reason.startswith("malformed: ")
    status = worker.status
    assert (status.records, status.observed, status.missing, status.skipped) == (5, 3, 1, 1)
    assert +status.rejected == {"malformed": 1}
    assert rig.counts() == {"a": 4}


def test_a_record_with_a_value_outside_the_support_is_rejected_whole(configured):
    rig = Rig()
    rig.send_values("wait", [1, -1, [2, -2, 3], None, 0])
    rig.send_values("free", [-1])
    rig.send_values("waste", [-1])
    rejections = rig.start(configured('[streams."wa*"]\nsupport = [0, inf]')).work()
    assert [rejection.offset for rejection in rejections] == [1, 2, 6]
    assert rejections[1].reason == "outside_support: -2.0 is outside [0.0, inf], the support of stream 'wait'"
    assert rig.counts() == {"wait": 3, "free": 1}


def test_past_the_limit_on_streams_only_new_ones_are_rejected():
    rig, settings = Rig(), Settings(worker=WorkerSettings(max_streams=2))
    for stream in "abcab":
        rig.send_values(stream, [1])
    worker = rig.start(settings)
    (rejection,) = worker.work()
    assert rejection.key == b"c" and rejection.reason.startswith("too_many_streams: ")
    assert rig.counts() == {"a": 2, "b": 2}

    rig.command("delete", "a")
    rig.send_values("c", [1])
    assert rig.start(settings).work() == []
    assert rig.counts() == {"b": 2, "c": 1}


def test_a_crash_after_any_write_of_a_checkpoint_loses_and_doubles_nothing():
    for written in range(14):
        rig = Rig()
        for stream, partition in itertools.product("ab", (0, 1)):
            rig.send_values(stream, range(5), partition)
        rig.start().work()
        for stream, partition in itertools.product("ab", (0, 1)):
            rig.send_values(stream, range(3), partition)
        worker = rig.start()
        worker.read()
        rig.store(itertools.islice(worker.checkpoint_writes(), written))
        rig.start().work()
        assert rig.counts() == {"a": 16, "b": 16}
        assert len(rig.changelog()) == 4 + 4


@pytest.mark.parametrize("seed", range(20))
def test_any_interleaving_of_owners_leaves_the_state_of_an_undisturbed_run(seed):
    """Deposed workers go on reading and writing for as long as they like, while the changelog is compacted."""
    draw, rig = random.Random(seed), Rig(partitions=3)
    sent, workers = {}, {}
    for _ in range(400):
        step = draw.random()
        if step < 0.05 or not workers:
            if draw.random() < 0.2:
                rig.generation = 0  # Kafka forgot the group
            workers |= {worker: iter(()) for worker in rig.start_several(draw.choice([[(0, 1)], [(0,), (1,)]]))}
        worker = draw.choice(list(workers)[-4:])
        if step < 0.3:
            stream, partition, value = draw.choice("abc"), draw.randrange(3), draw.random()
            rig.send_values(stream, [value], partition)
            sent.setdefault((stream, partition), []).append(value)
        elif step < 0.45:
            worker.read(draw.randint(1, 4))
        elif step < 0.5:
            worker.flush()
        elif step < 0.55:
            rig.compact()
        elif writes := list(itertools.islice(workers[worker], draw.randint(1, 5))):
            rig.store(writes)
        else:
            workers[worker] = worker.checkpoint_writes()
    last = rig.start()
    last.work()
    state = {(partial.stream, partial.source.partition): partial.to_bytes() for partial in last.state.partials()}
    assert state == {partial: fitted(values).to_bytes() for partial, values in sent.items()}
    assert len(rig.changelog()) == len(sent) + 3 + 2


@pytest.mark.parametrize("reset", [False, True])
def test_a_late_write_that_was_recovered_is_not_undone_by_a_later_one_that_holds_less(reset):
    rig = Rig()
    rig.send_values("a", [1, 2, 3])
    first, second = rig.start(), rig.start()
    second.read(1)
    first.read()
    if reset:
        rig.command("reset", "a")
    first.work()
    rig.start().work()
    second.checkpoint()
    rig.start().work()
    assert rig.counts() == {"a": 0 if reset else 3}


def test_a_stream_on_several_partitions_has_one_snapshot_however_they_are_shared():
    rig, whole = Rig(partitions=4), StreamKDE()
    for partition in range(4):
        values = [partition + number / 7 for number in range(50)]
        rig.send_values("spread", values, partition)
        whole.merge(fitted(values))
    for shares in ([(0, 1)], [(0,), (1,)], [(1,), (0,)]):
        rig.snapshots = {}
        workers = rig.start_several(shares)
        for worker in workers:
            worker.work()
        converse(workers)
        assert estimate(rig.snapshots["spread"]) == whole.snapshot()
        assert sum(worker.status.snapshots > 0 for worker in workers) == 1


def test_nothing_is_published_until_every_other_worker_has_shipped_its_parts():
    rig = Rig()
    for stream, partition in itertools.product("abcd", (0, 1)):
        rig.send_values(stream, [1], partition)
    rig.start().work()
    rig.snapshots = {}
    first, second = rig.start_several([(0,), (1,)])
    converse([first])
    assert rig.snapshots == {} and first.publisher.unheard == [1]
    converse([first, second])
    assert rig.counts() == dict.fromkeys("abcd", 2)


def test_one_worker_ships_nothing_and_publishes_only_what_has_changed():
    rig = Rig()
    for stream, partition in itertools.product("ab", (0, 1)):
        rig.send_values(stream, [1], partition)
    worker = rig.start()
    worker.work()
    rig.snapshots = {}
    rig.send_values("b", [2])
    assert worker.work() == []
    assert rig.counts() == {"b": 3}
    assert not any(rig.relay.values())
    assert list(worker.checkpoint_writes()) == []


def test_the_stream_with_the_oldest_snapshot_goes_first_whenever_it_changed():
    rig = Rig()
    worker = rig.start()
    for stream in "cab":
        rig.send_values(stream, [1])
        worker.work()
    for stream in "abc":
        rig.send_values(stream, [2])
        worker.read()
        worker.flush()
    assert [output.write.key for output in worker.publisher.changes()] == [b"c", b"a", b"b"]


def test_a_stream_that_first_changes_during_a_round_has_its_turn_in_it_and_none_has_two():
    def change(streams):
        for stream in streams:
            rig.send_values(stream, [1])
        worker.read()
        worker.flush()

    def turns():
        return (output.write.key.decode() for output in worker.publisher.changes())

    rig, streams = Rig(), [f"s{number:02}" for number in range(publisher._TOGETHER + 3)]
    worker = rig.start()
    change(streams)
    worker.work()
    change(streams[:-1])
    first_round = turns()
    assert next(first_round) == streams[0]
    change(streams)
    assert list(first_round) == streams[1:]
    assert list(turns()) == streams[: publisher._TOGETHER]  # they changed after their snapshots were made


@pytest.mark.parametrize(("partitions", "together"), [(1, 8), (2, 4), (6, 2), (20, 1)])
def test_the_more_partitions_streams_are_merged_from_the_fewer_are_published_without_a_break(partitions, together):
    rig, begun = Rig(partitions), []
    for number, partition in itertools.product(range(10), range(partitions)):
        rig.send_values(f"s{number}", list(range(10)), partition)
    worker = rig.start()
    worker.read()
    worker.flush()
    turns = worker.publisher.changes(before_turn=begun.append)
    first = next(turns)
    assert len(begun) == together
    assert [json.loads(output.write.value)["count"] for output in (first, *turns)] == [10 * partitions] * 10


def test_each_turn_of_a_round_counts_what_is_flushed_just_before_it():
    rig = Rig()
    worker = rig.start()

    def arrive(*places):
        for stream, partition in places:
            rig.send_values(stream, [1] * 10, partition)
        worker.read()

    def flush(sources):
        for source in list(sources):
            worker.processor.flush(source)

    arrive(("a", 0))
    worker.flush()
    turns = (json.loads(output.write.value) for output in worker.publisher.changes(before_turn=flush))
    arrive(("a", 0), ("b", 1))
    assert next(turns)["count"] == 20
    worker.flush()
    arrive(("b", 1))  # it has changed since the round began, and so has its turn after the others
    assert [(snapshot["stream"], snapshot["count"]) for snapshot in turns] == [("b", 20)]
    assert list(worker.publisher.changes()) == []


@pytest.mark.parametrize("size", [1, 30], ids=["newcomers", "made together"])
def test_a_snapshot_that_fails_holds_up_no_other_stream(size, monkeypatch, caplog):
    smooth, rig = describe.smooth, Rig()
    monkeypatch.setattr(describe, "smooth", lambda kde, read: 1 / 0 if kde.count == size else smooth(kde, read))
    rig.send_values("a", list(range(size)))
    rig.send_values("b", list(range(size + 1)))
    worker = rig.start()
    worker.work()
    assert rig.counts() == {"b": size + 1}
    assert caplog.text.count("Cannot make a snapshot") == caplog.text.count("snapshot of stream 'a'") == 1
    rig.send_values("a", [2])
    worker.work()
    assert rig.counts() == {"a": size + 1, "b": size + 1}


def test_streams_that_are_published_together_each_get_their_own_snapshot():
    rig, rng = Rig(), random.Random(0)
    sent = {f"s{number}": [rng.gauss(number, 1) for _ in range(20 + 70 * number)] for number in range(19)}
    for stream, values in sent.items():
        rig.send_values(stream, values)
    rig.start().work()
    for stream, values in sent.items():
        alone = StreamKDE()
        alone.update(values)
        assert rig.snapshots[stream].items() >= alone.snapshot().items()


def test_a_stream_keeps_its_settings_on_every_partition_until_it_is_reset(configured):
    rig = Rig()
    rig.send_values("a", [1, 2])
    rig.start().work()
    rig.send_values("a", [-3], partition=1)
    worker = rig.start(configured("[estimator]\nbandwidth = 0.5\nsupport = [0, inf]"))
    assert worker.work() == []
    assert (rig.snapshots["a"]["count"], rig.snapshots["a"]["bandwidth"]["rule"]) == (3, "auto")
    assert "settings_changed" in warning_codes(rig.snapshots["a"])

    rig.command("reset", "a")
    rig.send_values("a", [4, -5])
    assert len(worker.work()) == 1
    assert (rig.snapshots["a"]["count"], rig.snapshots["a"]["bandwidth"]["rule"]) == (1, "fixed")
    assert "settings_changed" not in warning_codes(rig.snapshots["a"])


def test_a_recovered_stream_stays_packed_while_its_events_are_only_read():
    rig = Rig()
    rig.send_values("a", [1, 2])
    rig.start().work()
    rig.send_values("a", [3])
    worker = rig.start()
    worker.read()
    worker.flush()
    (partial,) = worker.state.partials()
    assert len(partial.waiting) == 1 and partial.options == Options() and not partial.is_unpacked


def test_a_busy_stream_keeps_back_only_what_is_past_its_last_whole_block_and_only_until_it_is_needed():
    rig, draw = Rig(), random.Random(0)
    events = [{"value": draw.random(), "covariate": {"a": draw.random(), "b": draw.choice("xy")}} for _ in range(5900)]
    worker, sent = rig.start(), 0
    for total, waiting in [(300, 300), (2500, 452), (2600, 0), (5900, 780)]:
        rig.send("a", events[sent:total])
        worker.read()
        worker.flush()
        (partial,), sent = worker.state.partials(), total
        assert (len(partial.waiting or ()), partial.count()) == (waiting, total)
        if not partial.is_unpacked:
            worker.publish()
    worker.work()
    assert rig.counts() == {"a": 5900} and worker.status.distributions.of("a").counts.sum() == 5900

    at_once = Rig()
    at_once.send("a", events)
    (other := at_once.start()).work()
    assert [each.to_bytes() for each in other.state.partials()] == [partial.to_bytes()]


def test_parts_that_cannot_be_merged_are_counted_and_reported(configured):
    rig = Rig()
    rig.send_values("a", [1, 2])
    rig.start().work()
    rig.send_values("a", [30], partition=1)
    workers = rig.start_several([(0,), (1,)], configured("[estimator]\nhalf_life = 10"))
    workers[1].work()
    converse(workers)
    snapshot = rig.snapshots["a"]
    assert (snapshot["count"], snapshot["observed"], snapshot["max"]) == (3, 3, 2)
    assert "1 events under other settings" in snapshot["warnings"][-1]["message"]


def test_a_reset_forgets_the_events_sent_before_it_even_if_unread_and_no_others():
    rig = Rig()
    rig.send_values("a", [1, 2])
    rig.send_values("b", [1])
    rig.start().work()
    rig.send_values("a", [3], partition=0)
    rig.send_values("a", [4], partition=1)
    rig.command("reset", "a")
    rig.start().publish()
    assert rig.counts() == {"a": 0, "b": 1}

    rig.send_values("a", [50, 60], partition=1)
    crashing = rig.start()
    crashing.read()
    crashing.flush()
    rig.store(crashing.processor.checkpoint().partials)  # but not the progress, so the command is read again
    rig.start().work()
    assert rig.counts() == {"a": 2, "b": 1}
    assert rig.snapshots["a"]["min"] == 50


def test_a_deleted_stream_stays_deleted_and_in_time_leaves_the_changelog():
    rig = Rig()
    rig.send_values("a", [1, 2])
    frozen = rig.start()
    frozen.read()
    rig.start().work()
    rig.command("delete", "a")
    rig.start().work()
    frozen.checkpoint()
    worker = rig.start()
    worker.work()
    assert rig.snapshots == {} and worker.status.streams == 0

    worker.checkpoint(now=time.time() + DELETED_PARTS_STAY_SECONDS + 1)
    assert not any(b'"a"' in key for key in rig.changelog())
    assert worker.state.streams == {}
    rig.send_values("a", [3])
    worker.work()
    assert rig.counts() == {"a": 1}


def test_an_unreadable_command_is_logged_and_passed_over(caplog):
    rig = Rig()
    rig.send_values("a", [1])
    rig.topics["kde.commands", 0].append((None, b'{"version": 2}'))
    rig.start().work()
    assert rig.counts() == {"a": 1}
    assert "Ignoring the command at offset 0" in caplog.text


def test_a_stream_expires_only_when_all_its_parts_are_idle():
    rig = Rig()
    for stream, partition in itertools.product(("idle", "busy"), (0, 1)):
        rig.send_values(stream, [1], partition)
    workers = rig.start_several([(0,), (1,)])
    for worker in workers:
        worker.work()
    since = time.time()
    rig.send_values("busy", [2], partition=1)
    workers[1].work()
    converse(workers)
    for worker in workers:
        worker.processor.expire(worker.publisher.idle_streams(since), since)
    converse(workers, idle_since=since)
    assert rig.counts() == {"busy": 3}


def test_rejected_records_take_no_place_under_the_limit(configured, caplog):
    rig = Rig()
    settings = configured('[worker]\nmax_streams = 3\n[events]\nvalue = ["x", "y"]\n[estimator]\nsupport = [0, inf]')
    for number in range(50):
        rig.send(f"bad-{number}", [{"x": 1, "y": -1}])
    for stream in ("first", "second", "first"):  # there is room for only one of the second's two streams
        rig.send(stream, [{"x": 1, "y": 2}])
    worker = rig.start(settings)
    codes = [rejection.reason.partition(":")[0] for rejection in worker.work()]
    assert codes == ["outside_support"] * 50 + ["too_many_streams"]
    assert rig.counts() == {"first.x": 2, "first.y": 2} and worker.status.streams == 2
    assert sum(each.streams for each in worker.processor.buffers.values()) == 2

    rig.send("third", [{"x": 1, "y": 2}])
    worker.work()
    assert caplog.text.count("has reached worker.max_streams (3)") == 1
    rig.command("delete", "first.x")
    worker.work()
    assert not worker.status.problems.current()


@pytest.mark.parametrize("shares", [[[0, 1]], [[0], [1]]])
def test_a_flood_of_keys_waits_behind_the_established_streams(shares):
    rig, flood = Rig(), [f"request-{number}" for number in range(200)]
    workers = rig.start_several(shares)
    rig.send_values("slow", [1])
    workers[0].read()
    converse(workers)
    for name in flood:
        rig.send_values(name, [1])
    rig.send_values("slow", [2])
    rig.send_values("new and busy", range(50))
    workers[0].read()
    workers[0].flush()
    assert len(first := list(workers[0].publisher.changes())) == 2
    assert b"request" not in b"".join(output.write.value for output in first)
    converse(workers)
    assert rig.counts().items() >= dict.fromkeys(flood, 1).items()


def test_expiry_can_spare_streams_with_many_events():
    rig = Rig()
    rig.send_values("request", [1])
    rig.send_values("quiet", [1, 2])
    worker = rig.start(Settings(worker=WorkerSettings(expire_after=1, expire_up_to=1)))
    worker.work()
    assert worker.publisher.idle_streams(time.time() + 10) == ["request"]


def test_a_refused_event_costs_the_others_in_its_record_nothing(configured):
    rig = Rig()
    entries = [
        {"stream": stream, "value": value} for stream, value in [("a", 1), ("b", -1), ("c", 2), ("d", 3), ("a", 4)]
    ]
    rig.send("key", [{"samples": entries}])
    settings = configured('[worker]\nmax_streams = 2\n[events]\neach = "samples"\n[estimator]\nsupport = [0, inf]')
    (rejection,) = rig.start(settings).work()
    assert rig.counts() == {"a": 2, "c": 1} and rejection.reason.startswith("outside_support")
