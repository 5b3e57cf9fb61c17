"""Notices settings that do not fit the records. A misspelt path would leave a stream uncorrected in silence."""

import difflib
import itertools
from collections.abc import Iterator
from typing import Any

from stream_kde.formats.events import envelopes, rules
from stream_kde.formats.events.entries import Event
from stream_kde.formats.events.paths import Paths, attributes
from stream_kde.formats.rejections import shown
from stream_kde.settings.events import EventSettings

# Most events may rightly lack these, or be left out. Unless a near miss is seen, this many go by before a word is said.
_SELDOM = ("observed", "weight", "censored", "where")
_PATIENCE = 1000
_NEAR_MISS = 0.8  # by difflib's ratio
# Of the names that records have, these many are kept to suggest, from so many records.
_MOST_NAMES = 500
_MOST_SURVEYS = 100
_LONGEST_NAME = 100
_DEEPEST = 8


class Watch:
    """It costs nothing once each path that a setting gives has occurred, nor for the paths that are defaults."""

    def __init__(self, paths: Paths) -> None:
        self._paths = paths
        self.defaults = envelopes.Defaults({path.rpartition(".")[2] for path in paths.values}, {})
        by_default = Paths.of(EventSettings()).by_setting()
        self._unseen = {path: setting for setting, path in paths.by_setting() if (setting, path) not in by_default}
        self._unmatched = {path: set[str]() for path in paths.where}  # what was seen there, while nothing matches
        self._no_entries = bool(paths.each)
        self._names: dict[str, None] = {}
        self._seen = self._wanted = self._surveys = 0
        self._logged: set[str] = set()
        self._next_review = 1  # the count of events at which to look for news; looking takes milliseconds

    @property
    def unseen(self) -> list[str]:
        return list(self._unseen)

    @property
    def is_busy(self) -> bool:
        return bool(self._unseen or self._unmatched or self._no_entries)

    @property
    def still_to_see(self) -> int:
        """Events that it should be shown, whatever they hold. Of the later ones it needs only those with news."""
        return max(_PATIENCE - self._seen, 0)

    def see(self, event: Event, wanted: bool) -> None:
        """`wanted` is whether `events.where` lets it in. A field that only the other events have is of no use."""
        if not self.is_busy:
            return
        self._seen += 1
        self._wanted += wanted
        self._no_entries &= not event.is_entry
        for path in event.items.keys() & self._unseen.keys():
            if wanted or path in self._paths.where:
                del self._unseen[path]
        if wanted:
            self._unmatched.clear()
        for path, texts in self._unmatched.items():
            if len(texts) < _MOST_NAMES and (text := rules.comparable(event.items.get(path))) is not None:
                texts.add(text[:_LONGEST_NAME])
        if self._surveys < _MOST_SURVEYS if wanted else self._seen <= _MOST_SURVEYS:
            self._surveys += wanted
            for row in event.rows:
                self._survey(row)

    def count(self, events: int, wanted: int) -> None:
        """Events that had no news."""
        self._seen += events
        self._wanted += wanted

    def no_entry(self, rows: tuple[dict[str, Any], ...]) -> None:
        self._seen += self._no_entries
        if self._no_entries and self._seen <= _MOST_SURVEYS:
            self._survey(rows[-1])

    def _survey(self, row: dict[str, Any]) -> None:
        names = itertools.islice(_names(row, _DEEPEST), _MOST_NAMES - len(self._names))
        self._names |= dict.fromkeys(name[:_LONGEST_NAME] for name in names)

    def warnings(self) -> list[str]:
        return list((self._about_defaults() | self._about_paths(patient=False)).values())

    def news(self) -> list[str]:
        """The warnings that have not been given yet, but for those that more events may well take back."""
        found = self._about_defaults()
        if self._seen + self._wanted >= self._next_review:
            self._next_review = 2 * (self._seen + self._wanted)
            found |= self._about_paths(patient=True)
        fresh = [warning for key, warning in found.items() if key not in self._logged]
        self._logged.update(found)
        return fresh

    def _about_defaults(self) -> dict[str, str]:
        return {f"default {name}": _about_default(name, default) for name, default in self.defaults.found.items()}

    def _about_paths(self, patient: bool) -> dict[str, str]:
        """By a key that stays the same."""
        found = {}
        if self._no_entries and self._seen:
            nearest, is_near = _nearest(self._paths.each, self._variants_of_each())
            hint = f". The nearest field that does occur is {shown(nearest)}" if is_near else ""
            found["each"] = f"events.each names {self._paths.each!r}, which has had no entry in any record{hint}"
        for path, setting in self._unseen.items():
            if count := self._seen if setting == "where" else self._wanted:
                nearest, is_near = _nearest(path, list(self._names))
                if is_near or not patient or setting not in _SELDOM or count >= _PATIENCE:
                    hint = f". The nearest field that does is {shown(nearest)}" if nearest else ""
                    found[path] = f"events.{setting} names {path!r}, which never occurs in the events so far{hint}"
        if any(self._unmatched.values()) and (not patient or self._seen >= _PATIENCE or self._nearly_matches()):
            seen = (f"{path} has been {shown(sorted(texts))}" for path, texts in self._unmatched.items() if texts)
            found["where"] = f"events.where has matched no event so far: {', and '.join(seen)}"
        return found

    def _variants_of_each(self) -> list[str]:
        """`events.each`, with each name that was seen in place of one of its steps."""
        steps = self._paths.each.split(".")
        names = {name.partition(".")[0] for name in self._names}
        return [".".join([*steps[:at], name, *steps[at + 1 :]]) for at in range(len(steps)) for name in sorted(names)]

    def _nearly_matches(self) -> bool:
        return any(
            _nearest(str(allowed), list(texts - {str(allowed)}))[1]
            for path, texts in self._unmatched.items()
            for allowed in self._paths.where[path]
        )


def _names(row: dict[str, Any], depth: int) -> Iterator[str]:
    for name, item in row.items():
        inner = attributes(item[:_MOST_NAMES]) if type(item) is list else item
        if type(inner) is dict and inner and depth:
            yield from (f"{name[:_LONGEST_NAME]}.{rest}" for rest in _names(inner, depth - 1))
        else:
            yield name


def _nearest(wanted: str, names: list[str]) -> tuple[str | None, bool]:
    """The most alike, in any case and at any depth, and whether it is likely to be what was meant."""

    def likeness(name: str) -> tuple[float, float]:
        whole = difflib.SequenceMatcher(None, wanted.lower(), name.lower()).ratio()
        same_ending = wanted.lower().rpartition(".")[2] == name.lower().rpartition(".")[2]
        return max(whole, _NEAR_MISS * same_ending), whole

    nearest = max((name for name in names if name != wanted), key=likeness, default=None)
    return nearest, nearest is not None and likeness(nearest)[0] >= _NEAR_MISS


def _about_default(name: str, default: Any) -> str:
    return (
        f"events.value: the schema gives {name!r} the default {shown(default)}. Kafka Connect writes that for NULL, so "
        "missing values are counted as observed ones, unless its converter has replace.null.with.default=false "
        "(for Avro and Protobuf, ignore.default.for.nullables=true)"
    )
