"""The names of a deployment's topics."""

from dataclasses import dataclass

from stream_kde.errors import UserError
from stream_kde.settings import Settings


def observations(prefix: str) -> str:
    return f"{prefix}.observations"


def snapshots(prefix: str) -> str:
    return f"{prefix}.snapshots"


def rejected(prefix: str) -> str:
    return f"{prefix}.rejected"


@dataclass(frozen=True)
class TopicNames:
    sources: tuple[str, ...]
    snapshots: str
    rejected: str
    changelog: str
    commands: str
    relay: str

    @classmethod
    def of(cls, settings: Settings) -> "TopicNames":
        prefix = settings.prefix
        own = (snapshots(prefix), rejected(prefix), f"{prefix}.changelog", f"{prefix}.commands", f"{prefix}.relay")
        if clash := set(own).intersection(settings.events.topics):
            raise UserError(f"events.topics: {clash.pop()} is a topic that the worker writes, so it cannot be a source")
        return cls(settings.events.topics or (observations(prefix),), *own)

    @property
    def all(self) -> list[str]:
        return [*self.sources, *self.own]

    @property
    def own(self) -> list[str]:
        return [self.snapshots, self.rejected, self.changelog, self.commands, self.relay]
