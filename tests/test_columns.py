"""The carrier of columns."""

import numpy as np
import pytest

from stream_kde.columns import STREAM, VALUE, Columns, category_column, concatenate


def columns(values, **fields):
    made = Columns({VALUE: np.array(values, float)})
    for name, items in fields.items():
        made.put(name, items)
    return made


def listed(events, name):
    return [None if item != item else item for item in events.items(name).tolist()]


def test_pieces_with_other_columns_and_other_codes_are_joined():
    joined = concatenate(
        [columns([1, 2], c=["b", 7.0]), columns([3]), columns([4, 5, 6], c=["a", None, "b"], d=[1.0] * 3)]
    )
    assert joined.value.tolist() == [1, 2, 3, 4, 5, 6]
    assert listed(joined, "c") == ["b", 7, None, "a", None, "b"]
    assert listed(joined, "d") == [None] * 3 + [1] * 3
    assert joined.names == {category_column("c"): ["b", "a"]}
    assert joined.items("absent") is None


@pytest.mark.parametrize("unused", [0, 50])
def test_names_come_in_order_of_first_use(unused):
    names = ["a", "b", "c", *map(str, range(unused))]
    events = Columns({VALUE: np.zeros(5), "k": np.array([2, np.nan, 0, 2, 0])}, {"k": names})
    codes = {}
    translated = events.translated("k", lambda name: codes.setdefault(name, len(codes)), -1)
    assert (list(codes), translated.tolist()) == (["c", "a"], [0, -1, 1, 0, 1])


def test_each_stream_keeps_its_order():
    events = Columns({VALUE: np.arange(5.0), STREAM: np.array([2.0, 0, 2, 0, 2])}, {STREAM: ["a", "unused", "b"]})
    assert {name: own.value.tolist() for name, own in events.by_stream()} == {"a": [1, 3], "b": [0, 2, 4]}
