"""Windows made by the library, as a worker would make them, and what the windows topic holds."""

import json
from collections import defaultdict

import msgspec

from stream_kde import WindowedKDE, times
from tests.support.kafka import read_topic
from tests.support.processes import wait_until

START = times.seconds("2026-04-03T00:00Z")


def windows_of(size, values, time, **columns):
    kde = WindowedKDE(size)
    kde.update(values, time=time, **columns)
    return kde._timeline.windows()


def live(last):
    """From each key's last value: the records by (stream, partition, start in seconds)."""
    keys = {key: json.loads(key) for key, value in last.items() if value is not None}
    return {
        (stream, partition, start / 1000): json.loads(last[key])
        for key, (stream, _, partition, start, _) in keys.items()
    }


def latest_windows(address, prefix):
    return live({record.key(): record.value() for record in read_topic(address, f"{prefix}.windows")})


def contents(records):
    return {key: _settled(record["final"], record["cells"]) for key, record in records.items()}


def _settled(final, cells):
    """An open window is not published again just because its events' weights have become better known."""
    return final, cells if final else {name: cells.get(name) for name in ("count", "observed", "min", "max")}


def expected_contents(events, **settings):
    """As `contents` gives them. Each event is its stream, partition, JSON object and record's timestamp in seconds."""
    rows = defaultdict(list)
    for stream, partition, event, received in events:
        for value in event["value"] if isinstance(event["value"], list) else [event["value"]]:
            rows[stream, partition].append((value, event.get("covariate"), event.get("time", received), received))
    expected = {}
    for part, own in rows.items():
        values, covariate, time, received = map(list, zip(*own, strict=True))
        windows = WindowedKDE(**settings)
        windows.update(values, covariate=covariate, time=time, received=received)
        for window in windows._timeline.windows():
            expected[*part, window.start] = _settled(window.final, json.loads(msgspec.json.encode(window.tally)))
    return expected


def undisturbed_windows(records, **settings):
    """`expected_contents` of a topic's records."""
    events = []
    for record in records:
        if record.value().startswith(b"{"):
            event = json.loads(record.value())
            stream = event.get("stream") or record.key().decode()
            events.append((stream, record.partition(), event, record.timestamp()[1] / 1000))
    return expected_contents(events, **settings)


def wait_for_windows(address, prefix, expected, timeout=90):
    """Until the topic has exactly these contents."""
    found = {}

    def reached():
        nonlocal found
        found = contents(latest_windows(address, prefix))
        return found == expected

    def brief(window):
        return window and (window[0], window[1]["count"])

    def story():
        wrong = sorted(key for key in found.keys() | expected.keys() if found.get(key) != expected.get(key))
        examples = [(key, brief(found.get(key)), brief(expected.get(key))) for key in wrong[:5]]
        return f"{len(wrong)} windows, such as {examples}"

    wait_until(reached, story, timeout, interval=0.5)
