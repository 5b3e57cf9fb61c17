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


def windows(prefix: str) -> str:
    return f"{prefix}.windows"


@dataclass(frozen=True)
class TopicNames:
    sources: tuple[str, ...]
    snapshots: str
    rejected: str
    changelog: str
    commands: str
    relay: str
    windows: str | None = None  # only if the settings ask for windows

    @classmethod
    def of(cls, settings: Settings) -> "TopicNames":
        prefix = settings.prefix
        own = (snapshots(prefix), rejected(prefix), f"{prefix}.changelog", f"{prefix}.commands", f"{prefix}.relay")
        history = None if settings.windows.size is None else windows(prefix)
        if clash := {*own, history}.intersection(settings.events.topics):
            raise UserError(f"events.topics: {clash.pop()} is a topic that the worker writes, so it cannot be a source")
        return cls(settings.events.topics or (observations(prefix),), *own, history)

    @property
    def all(self) -> list[str]:
        return [*self.sources, *self.own]

    @property
    def own(self) -> list[str]:
        return [self.snapshots, self.rejected, self.changelog, self.commands, self.relay, *filter(None, [self.windows])]
