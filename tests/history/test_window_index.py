import pytest

from stream_kde.formats.windows import WindowKey, encode
from stream_kde.history import window_index
from stream_kde.history.question import QuestionError, Selection
from stream_kde.history.window_index import WindowIndex

ALWAYS = Selection("*").milliseconds


def key(number, stream="a"):
    return encode(WindowKey(stream, "events", 0, 1000 * number, 1000 * (number + 1)))


def places(index, stream="a"):
    return [place for stretch in index.stretches(stream, ALWAYS) for place in stretch.places]


def test_the_latest_record_of_each_window_is_kept_in_time_order():
    index = WindowIndex()
    for place, number in enumerate([5, 3, 9, 3, -2]):
        index.put(key(number), place)
    assert index.put(key(9), None) == (False, 2)
    assert places(index) == [4, 3, 0]
    index.discard(lambda places: places < 4)
    assert places(index) == [4]
    index.put(key(-2), None)
    assert not index.streams


@pytest.mark.parametrize(
    "odd", [b"", b"\xff", b"[]", b'["a","t",0,5,5]', b'["a","t",0,1,1001]', b'["a","t",0,0,99999999999999999999]']
)
def test_a_key_that_names_no_window_is_ignored(odd):
    index = WindowIndex()
    assert index.put(odd, 0) == (False, None)
    assert not places(index)


def test_an_index_for_one_question_holds_nothing_else():
    index = WindowIndex(Selection("a", 2, 4))
    for place in range(6):
        index.put(key(place), place)
        index.put(key(place, "b"), place)
    assert (places(index), places(index, "b")) == ([2, 3], [])


def test_a_full_index_forgets_the_oldest_windows_and_says_so(monkeypatch):
    monkeypatch.setattr(window_index, "MOST_INDEXED", 1000)
    index = WindowIndex()
    for number in [*range(5000), 0]:
        index.put(key(number), number)
    kept = places(index)
    assert 800 < len(kept) <= 1000
    assert kept == list(range(kept[0], 5000))
    index.require_whole(range(1000 * kept[0], 10**7))
    with pytest.raises(QuestionError, match="ask from 1970-01-01T01:"):
        index.require_whole(range(1000 * (kept[0] - 1), 10**7))
