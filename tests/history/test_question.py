import pytest

from stream_kde import times
from stream_kde.history.question import Figures, QuestionError, Selection, exactly, moment
from stream_kde.settings import Settings

NOW = times.seconds("2026-04-03T12:00Z")


@pytest.mark.parametrize(
    ("text", "before"),
    [
        ("15m", 900),
        ("-1h30m", 5400),
        ("now", 0),
        ("now-2d", 172_800),
        ("2026-04-03", 43_200),
        ("2026-04-03T13:00:00+02:00", 3600),
        ("2026-04-03T13:00:00 02:00", 3600),  # as a URL with a bare plus sign gives it
        ("2026-04-03 11:00", 3600),
        (str(int(NOW - 60) * 1000), 60),
    ],
)
def test_a_time_is_a_moment_or_a_duration_ago(text, before):
    assert moment("from", text, NOW) == NOW - before


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: Selection.parse("a", "03/04/2026", None), "from is '03/04/2026', which is ambiguous"),
        (lambda: Selection.parse("a", None, "yesterday"), "to is 'yesterday', not a time.*duration ago"),
        (lambda: Selection.parse("a", "15", None), "from is '15', which needs a unit"),
        (lambda: Selection.parse("a", "1h", "2h"), "later than"),
        (lambda: Selection.parse("", None, None), "stream must be"),
        (lambda: Figures.parse(["99"], [], Settings()), "99.9th percentile is 0.999"),
        (lambda: Figures.parse([], ["nan"], Settings()), "at is 'nan', not a number"),
        (lambda: Figures.parse([], ["1"] * 101, Settings()), "the limit is 100"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(ask, cause):
    with pytest.raises(QuestionError, match=cause):
        ask()


def test_a_name_that_looks_like_a_pattern_can_be_had_alone():
    streams = ["a*", "ab", "a[b]", "a?", "[!]"]
    assert [Selection(exactly(stream)).among(streams) for stream in streams] == [[stream] for stream in streams]
    assert Selection("a[b]").among(streams) == ["a[b]", "ab"]
