import contextlib
import json
import random
import struct
import zlib
from pathlib import Path

import pytest

from stream_kde.errors import UserError
from stream_kde.worker.core import changelog
from stream_kde.worker.core.changelog import Progress, StoredPartial
from stream_kde.worker.core.messages import decode_command, decode_message
from stream_kde.worker.core.partial import PartialEstimate
from stream_kde.worker.core.records import TopicPartition, Write
from stream_kde.worker.core.resume import Log, resume
from stream_kde.worker.core.state import State
from tests.worker.core.rig import CHANGELOG, EVENTS, Rig, as_records

SOURCE = TopicPartition(EVENTS, 0)


@pytest.fixture
def rig():
    rig = Rig()
    rig.send_values("a", [1, 2, 3])
    rig.send_values("b", [4])
    rig.start().work()
    rig.compact()
    return rig


def record_of(rig, stream):
    (found,) = [item for item in rig.changelog().items() if changelog.decode_key(item[0])[1:3] == (SOURCE, stream)]
    return found


def sealed(key, body, version=changelog.VERSION):
    return struct.pack("<3sBI", b"SKW", version, zlib.crc32(key + body)) + body


def test_the_first_released_format_is_still_read():
    sample = json.loads(Path(__file__).with_name("format-1.json").read_text())
    rig = Rig()
    rig.send("a", [b"junk"] * 3)  # counted already, so never read
    rig.topics["kde.commands", 0].append((None, json.dumps(sample["command"]).encode()))
    rig.store(Write(0, key.encode(), bytes.fromhex(value)) for key, value in sample["changelog"].items())
    rig.send_values("a", [10])
    assert rig.start().work() == []
    assert rig.counts() == {"a": 3}
    assert (rig.snapshots["a"]["observed"], rig.snapshots["a"]["min"]) == (2, 1.5)


def test_a_damaged_part_stops_the_worker_and_is_kept_until_an_operator_resets_it(rig):
    key, value = record_of(rig, "a")
    rig.store([Write(0, key, value[:-1] + b"?")])
    rig.send_values("a", [5])
    with pytest.raises(UserError, match=r"stream 'a' for partition 0 of kde\.obs.*checksum.*stream-kde reset a"):
        rig.start()
    assert record_of(rig, "a") == (key, value[:-1] + b"?")

    rig.command("reset", "a")
    rig.send_values("a", [6])
    rig.start().work()
    assert rig.counts() == {"a": 1, "b": 1}


def test_the_largest_state_fits_in_a_kafka_record():
    draw, rig = random.Random(2), Rig()
    names = ["x" + "".join(map(chr, draw.choices(range(1, 32), k=254))) + "x" for _ in range(1100)]
    rig.send("a", [{"value": draw.random(), "covariate": name} for name in names * 2])
    assert rig.start().work() == []
    assert len(record_of(rig, "a")[1]) < 1_000_000
    assert rig.start().state.partial("a", SOURCE).estimator().count == 2200


def test_a_state_that_the_first_release_compressed_is_still_read():
    stored = (Path(__file__).parents[2] / "estimator/stored/v1-plain.skde").read_bytes()
    assert PartialEstimate("a", SOURCE, content=b"zlib" + zlib.compress(stored, 1)).estimator().count == 2200


@pytest.mark.parametrize("estimator", [b"no estimator", b"zlib, but not really"])
def test_a_damaged_estimator_in_an_intact_record_is_not_replaced(rig, estimator):
    key, _ = record_of(rig, "a")
    value = changelog.encode_value(key, StoredPartial(3, 0, 0.0, False, estimator))
    rig.store([Write(0, key, value)])
    rig.send_values("a", [5])
    with pytest.raises(UserError, match="stream 'a'.*not been overwritten"):
        rig.start().work()
    assert record_of(rig, "a") == (key, value)


@pytest.mark.parametrize("stream", ["a", None])
def test_a_later_release_s_record_is_left_alone(rig, stream):
    key, value = record_of(rig, stream)
    rig.store([Write(0, key, sealed(key, value[8:], version=2))])
    rig.command("reset", "a")
    with pytest.raises(UserError, match="format 2, and this release reads up to 1.*or a later one"):
        rig.start()
    assert record_of(rig, stream)[0] == key


def test_a_value_under_another_key_is_damage(rig):
    rig.store([Write(0, record_of(rig, "a")[0], record_of(rig, "b")[1])])
    with pytest.raises(UserError, match="checksum"):
        rig.start()


@pytest.mark.parametrize(
    ("key", "message"), [(b"junk", "its key"), (None, "its key"), (b'[1,1,"t",1,"a"]', "partitions were added")]
)
def test_a_stray_record_is_reported_with_its_place(rig, key, message):
    offset = rig.changelog_end(0)
    rig.store([Write(0, key, b"value")])
    with pytest.raises(
        UserError, match=f"offset {offset} in partition 0 of kde.changelog.*{message}.*delete the topic"
    ):
        rig.start()


def mutated(draw, data):
    data = bytearray(data)
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(min(len(data), draw.choice([80, 10_000])) + 1)
        data[at : at + draw.choice([0, 1, 1, 1, 4, 10_000])] = draw.randbytes(draw.choice([0, 1, 1, 1, 4]))
    return bytes(data)


def test_fuzzed_records_are_refused_plainly_or_hold_a_true_estimator(rig):
    """Half of them get a fresh checksum, so that the fuzz reaches what lies behind it."""
    draw, refused = random.Random(3), 0
    for _ in range(5000):
        key, value = record_of(rig, draw.choice(["a", None]))
        if draw.random() < 0.3:
            key = mutated(draw, key)
        value = sealed(key, mutated(draw, value[8:])) if draw.random() < 0.5 else mutated(draw, value)
        state = State()
        state.replay(as_records(TopicPartition(CHANGELOG, 0), [(key, value)]))
        try:
            list(state.restore(2, 1))
            assert all(partial.estimator().count == 3 for partial in state.partials())
        except UserError:
            refused += 1
    assert 4500 < refused < 5000


@pytest.mark.parametrize("decode", [decode_command, decode_message])
def test_fuzzed_messages_raise_only_value_errors(decode):
    draw, rig = random.Random(4), Rig()
    rig.send_values("a", [1], partition=0)
    rig.send_values("a", [1], partition=1)
    rig.command("reset", "b")
    for worker in rig.start_several([(0,), (1,)]) * 2:
        worker.work()
    samples = [rig.topics["kde.commands", 0][0][1]] if decode is decode_command else rig.relay[0] + rig.relay[1]
    read = []
    for _ in range(5000):
        with contextlib.suppress(ValueError):
            read.append(decode(mutated(draw, draw.choice(samples))))
    assert 0 < len(read) < 5000


def state_at(offset):
    state = State()
    state.progress[SOURCE] = Progress("old", offset)
    state.partial("a", SOURCE).position = offset + 5
    return state


@pytest.mark.parametrize(
    ("state", "now", "expected"),
    [
        (State(), Log("new", 7, 9, None), Progress("new", 7, history=9)),
        (State(), Log("new", 7, 9, None, start=8), Progress("new", 8, history=9)),
        (State(), Log("new", 0, 9, 9), Progress("new", 0, history=9)),
        (state_at(10), Log("old", 10, 10, None), Progress("old", 10)),
        (state_at(10), Log(None, 0, 20, None), Progress(None, 10)),
    ],
)
def test_reading_resumes_where_nothing_is_missed(state, now, expected):
    assert resume(state, SOURCE, now, accept_gaps=False) == expected


@pytest.mark.parametrize(
    ("state", "now", "message", "accepted"),
    [
        (state_at(10), Log("old", 12, 20, None), "offsets 10 to 11 .* were deleted", Progress("old", 12)),
        (state_at(10), Log("new", 0, 20, None), "recreated", Progress("new", 0, base=15)),
        (state_at(10), Log(None, 0, 4, None), "recreated", Progress(None, 0, base=15)),
        (state_at(10), Log("old", 0, 4, None), "truncated", Progress("old", 4, base=15)),
        (State(), Log("old", 3, 9, 9), "no state .* first 3 records are gone", Progress("old", 3)),
    ],
)
def test_a_gap_stops_the_worker_unless_it_is_accepted(state, now, message, accepted):
    with pytest.raises(UserError, match=f"{message}.*STREAM_KDE_WORKER_ACCEPT_GAPS=true"):
        resume(state, SOURCE, now, accept_gaps=False)
    assert resume(state, SOURCE, now, accept_gaps=True) == accepted


def test_only_history_from_before_the_first_start_may_be_trimmed_unread(caplog):
    state = State()
    state.progress[SOURCE] = Progress("old", 10, history=100)
    assert resume(state, SOURCE, Log("old", 100, 200, None), accept_gaps=False) == Progress("old", 100, history=100)
    assert "offsets 10 to 99" in caplog.text
    with pytest.raises(UserError, match="were deleted before they were counted"):
        resume(state, SOURCE, Log("old", 101, 200, None), accept_gaps=False)
