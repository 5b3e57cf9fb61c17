import msgspec
import pytest

from stream_kde.errors import UserError
from stream_kde.settings import load
from stream_kde.settings.events import EventSettings
from stream_kde.worker.core.definition import Definition


def defined(revision=0, **events):
    """As it comes back from the changelog."""
    definition = Definition.of(load(events=events, worker={"revision": revision}))
    return msgspec.msgpack.decode(msgspec.msgpack.encode(definition), type=Definition)


def test_only_what_changes_an_event_s_meaning_is_part_of_it():
    assert defined().mapping == {}
    same = defined(value="value", topics=["kde.observations"], max_record_bytes=9, registry={"url": "http://localhost"})
    assert same.agrees_with(defined())
    assert defined(topics=["a", "b"], missing=[-1, "x"]).agrees_with(defined(topics=["b", "a"], missing=["x", -1]))


@pytest.mark.parametrize("name", [field.name for field in msgspec.structs.fields(EventSettings) if field.type is str])
def test_every_path_is_part_of_it(name):
    with pytest.raises(UserError, match=f'events.{name} = .* where this worker has "elsewhere"'):
        defined(**{name: "elsewhere"}).following([defined()], "kde")


def test_sources_may_be_added_but_not_dropped():
    both, one = defined(topics=["a", "b"]), defined(topics=["a"])
    assert both.following([one], "kde") == both
    with pytest.raises(UserError, match=r"worker.revision = 1"):
        one.following([both], "kde")


def test_a_revision_allows_one_change_and_is_then_remembered():
    stored = defined(1, value="ms").following([defined()], "kde")
    assert defined(value="ms").following([stored], "kde") == stored
    with pytest.raises(UserError, match="STREAM_KDE_WORKER_REVISION=2"):
        defined(1, value="bytes").following([stored], "kde")
