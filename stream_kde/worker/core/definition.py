"""What a deployment counts: its sources, and how it reads their records.

Workers compare theirs in the consumer group and with the changelog's. Two deployments that share a prefix would
otherwise split each other's partitions, and mix their values in one stream.
"""

from typing import Any

import msgspec

from stream_kde.errors import UserError
from stream_kde.kafka.names import TopicNames
from stream_kde.settings import Settings
from stream_kde.settings.events import EventSettings

# These have no bearing on what an event means. Every other setting under [events] is part of the mapping.
_NOT_MAPPING = ("topics", "registry", "max_record_bytes", "max_array_length")


class Definition(msgspec.Struct, frozen=True):
    sources: frozenset[str]
    # Only the settings that differ from their defaults, so that a release may add settings.
    mapping: dict[str, Any]
    revision: int

    @classmethod
    def of(cls, settings: Settings) -> "Definition":
        given, defaults = _mapping(settings.events), _mapping(EventSettings())
        mapping = {name: value for name, value in given.items() if value != defaults[name]}
        return cls(frozenset(TopicNames.of(settings).sources), mapping, settings.worker.revision)

    def agrees_with(self, other: "Definition") -> bool:
        return self.sources == other.sources and self.mapping == other.mapping

    def supersedes(self, other: "Definition") -> bool:
        """Whether it is a deliberate change, or only adds sources, which leaves no event uncounted or changed."""
        return self.revision > other.revision or (self.mapping == other.mapping and self.sources > other.sources)

    def following(self, stored: list["Definition"], prefix: str) -> "Definition":
        """What to store in place of what the changelog's shards hold. Raises if that is another deployment's."""
        for other in sorted(stored, key=lambda other: -other.revision):
            if not (self.agrees_with(other) or self.supersedes(other)):
                raise self.conflict(other, f"the state in {prefix}.changelog was built")
        return msgspec.structs.replace(self, revision=max(each.revision for each in [self, *stored]))

    def change_from(self, stored: list["Definition"]) -> str | None:
        if earlier := next((other for other in stored if not self.agrees_with(other)), None):
            return f"The settings have changed. The streams so far were built with {self._differences(earlier)}"
        return None

    def _differences(self, other: "Definition") -> str:
        """The other's settings, each beside this one's."""
        defaults = _mapping(EventSettings())
        ours, theirs = (defaults | each.mapping | {"topics": sorted(each.sources)} for each in (self, other))
        return ", and ".join(
            f"events.{name} = {_spelled(value)} where this worker has {_spelled(ours.get(name))}"
            for name, value in theirs.items()
            if value != ours.get(name)
        )

    def conflict(self, other: "Definition", whose: str) -> UserError:
        revision = max(self.revision, other.revision) + 1
        return UserError(
            f"{whose} with {self._differences(other)}. If these are two deployments, give each its own --prefix. "
            f"If the change is deliberate, set worker.revision = {revision}, or STREAM_KDE_WORKER_REVISION={revision}: "
            "the streams then keep what they have counted, until they are reset"
        )


def _mapping(events: EventSettings) -> dict[str, Any]:
    """As JSON would give it back."""
    fields = {name: value for name, value in msgspec.structs.asdict(events).items() if name not in _NOT_MAPPING}
    fields["missing"] = sorted(set(fields["missing"]), key=repr)
    return msgspec.json.decode(msgspec.json.encode(fields))


def _spelled(value: Any) -> str:
    return "unset" if value is None else msgspec.json.encode(value).decode()
