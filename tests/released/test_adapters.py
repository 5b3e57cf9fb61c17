"""Programs in the first release's words, by its import paths."""

import asyncio
import importlib
import json
from unittest.mock import AsyncMock, Mock

import numpy as np
import pytest

from stream_kde import StreamKDE
from stream_kde.errors import UserError
from stream_kde.estimator import StateError
from stream_kde.files import text
from stream_kde.files.request import Request
from stream_kde.formats.events import Decoder
from stream_kde.settings import Settings
from tests.worker.core.rig import CHANGELOG, COMMANDS, EVENTS, as_records

pytestmark = pytest.mark.filterwarnings("ignore:stream_kde.* has moved")


def old(path):
    return importlib.import_module(f"stream_kde.{path}")


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 8)

    def read(content, **columns):
        (path := tmp_path / "data.csv").write_text(content)
        return list(old("files.reader").read(Request(path=path, columns=columns), Settings(), lambda note: None))

    return read


def test_a_file_s_rows_have_an_attribute_for_each_field(read):
    batches = read("s,v,c,p\nb,1,x,1\na,,y,0.5\nb,3,x,0.25\n", stream="s", value="v", covariate="c", propensity="p")
    rows = old("files.reader").Observations.join(batches)
    assert [rows.names[place] for place in rows.stream] == ["b", "a", "b"]
    np.testing.assert_array_equal(rows.value, [1, np.nan, 3])
    found = [(name, each.covariate.tolist(), each.propensity.tolist()) for name, each in rows.by_stream()]
    assert found == [("b", ["x", "x"], [1, 0.25]), ("a", ["y"], [0.5])]


def test_a_covariate_that_starts_late_is_in_every_batch(read):
    batches = read("v,c\n" + "1,\n" * 5000 + "2,x\n", value="v", covariate="c")
    rows = old("files.reader").Observations.join(batches)
    assert len(batches) > 1 and rows.covariate[-1] == "x" and rows.covariate.size == 5001 and rows.propensity is None


def test_a_limit_is_not_given_as_an_exact_value(read):
    with pytest.raises(UserError, match="some rows have 'censored', which only stream_kde.files.loader.read gives"):
        read("v\n1\n2\n<5\n", value="v")


def test_a_changelog_key_is_three_things_and_never_a_piece_of_windows():
    changelog = old("worker.changelog")
    epoch, source, stream = key = changelog.decode_key(b'[2,7,"t",1,"a"]')
    assert (epoch, source, stream) == ((2, 7), ("t", 1), "a") and key.epoch == epoch
    assert changelog.encode_key(key) == b'[2,7,"t",1,"a"]'
    with pytest.raises(StateError, match="piece of windows"):
        changelog.decode_key(b'[2,7,"t",1,"a","0f"]')


def test_the_status_takes_a_snapshot_as_the_library_gives_it():
    status, kde = old("web.status").Status(Settings().metrics, 60), StreamKDE()
    kde.update([1, 2, None])
    status.published("a", kde.snapshot())
    assert (status.snapshots, status.labelled["a"].count) == (1, 3)


class Core:
    """One worker with one shard, which has read these values."""

    def __init__(self, values, changelog=()):
        source = old("worker.records").Source
        settings, self.state = Settings(), old("worker.state").State()
        if changelog:
            self.state.replay(as_records(source(CHANGELOG, 0), [(write.key, write.value) for write in changelog]))
        list(self.state.restore(1, 1))
        status, publishing = old("web.status").Status(settings.metrics, 60), old("worker.publisher")
        placement = publishing.Placement(1, frozenset([0]), 1, 1)
        self.publisher = publishing.Publisher(settings, status, self.state.streams, placement)
        starts = {source(topic, 0): old("worker.changelog").Progress("id", 0) for topic in (EVENTS, COMMANDS)}
        self.processor = old("worker.processor").Processor(
            settings, Decoder(settings.events), status, self.state, starts, self.publisher.part_changed
        )
        self.processor.obey(as_records(source(COMMANDS, 0), []))
        self.processor.ingest(as_records(source(EVENTS, 0), [(b"a", b"%d" % value) for value in values]))
        list(self.processor.flushes())


def counts(writes):
    return [json.loads(write.value)["count"] for write in writes]


def test_the_core_applies_at_once_publishes_and_counts_once_through_a_restart():
    first = Core([1, 2, 3])
    (part,) = first.state.parts()
    assert part.estimator().count == 3 and first.state.part("a", part.source) is part
    assert counts(output.write for output in first.publisher.changes()) == [3]
    checkpoint = first.processor.checkpoint()
    assert checkpoint.progress[part.source].offset == first.processor.lanes[part.source].read == 3

    saved = list(checkpoint.parts)
    assert saved == [first.state.save_part(part, 0)]
    assert counts(output.write for output in Core([], saved).publisher.inherited()) == [3]
    assert counts(output.write for output in Core([1, 2, 3, 4], saved).publisher.changes()) == [4]


def test_rounds_are_made_with_the_checkpoints_and_publish():
    core, outbox = Core([1, 2]), AsyncMock()
    context = Mock(settings=Settings(), transport=Mock(delivering=bool))
    rounds = old("worker.rounds").Rounds(context, outbox, core.processor, core.publisher, Mock(), Mock(behind=False))
    rounds.finish()
    asyncio.run(rounds.run())
    assert counts(write for call in outbox.send.call_args_list for write in call.args[1]) == [2]


def test_pacing_needs_no_word_of_fetches():
    async def paced():
        await old("worker.pacing").give_way()
        budget = old("worker.pacing").Budget(lambda: 1.0, asyncio.Event())
        return [item async for items in budget.slices(iter(range(5))) for item in items]

    assert asyncio.run(paced()) == list(range(5))
