"""Where in an event each thing is, and how a path is followed."""

from typing import Any, Literal, NamedTuple

from stream_kde.columns import covariate_column
from stream_kde.fields import COVARIATE, FIELDS, Field
from stream_kde.settings.events import EventSettings
from stream_kde.settings.templates import Template

ABSENT: Any = object()
# Which of a covariate's items are categories: text that is not a number, all text, or numbers too.
Categories = Literal["words", "text", "all"]


class Source(NamedTuple):
    """A column, and where its items are."""

    column: str
    field: Field
    path: str


class Paths(NamedTuple):
    """An empty path is never found."""

    values: tuple[str, ...]
    stream: str
    template: Template | None  # in place of `stream`
    observed: str
    sources: tuple[Source, ...]  # of the fields that are turned on
    where: dict[str, tuple[Any, ...]]
    each: str
    categories: Categories

    @classmethod
    def of(cls, settings: EventSettings) -> "Paths":
        """A path that is named as a value, such as "observed" beside "forecast", has no other role."""

        def local(path: str) -> str:
            """With each = "samples", "samples.v" is the entry's "v"."""
            return path.removeprefix(f"{settings.each}.") if settings.each else path

        def own(path: str) -> str:
            return "" if path in settings.value_fields else local(path)

        def sources(field: Field) -> list[Source]:
            paths = settings.paths_of(field)
            columns = map(covariate_column, paths) if field is COVARIATE and len(paths) > 1 else [field.name]
            return [Source(column, field, own(path)) for column, path in zip(columns, paths, strict=False) if own(path)]

        template = Template.parse(settings.stream)
        return cls(
            values=tuple(map(local, settings.value_fields)),
            stream="" if template else own(settings.stream),
            template=template and template._replace(paths=tuple(map(local, template.paths))),
            observed=own(settings.observed),
            sources=tuple(source for field in FIELDS for source in sources(field)),
            where={local(path): allowed for path, allowed in settings.conditions.items()},
            each=settings.each,
            categories="all" if settings.categorical_covariate else "words",
        )

    @property
    def nan_is_null(self) -> bool:
        """Whether the two mean the same in every field, so that a parser may turn one into the other."""
        return all(source.field.nan_is_none for source in self.sources)

    def by_setting(self) -> list[tuple[str, str]]:
        """Each path that is looked for in an event, after the name of the setting that gives it."""
        named = [("value", path) for path in self.values]
        named += [("stream", path) for path in (self.template.paths if self.template else [self.stream])]
        named += [("observed", self.observed), *((source.field.name, source.path) for source in self.sources)]
        named += [("where", path) for path in self.where]
        return [(setting, path) for setting, path in named if path]


def find(row: dict[str, Any], path: str, under_null: Any = ABSENT) -> Any:
    """The field at a dotted path. A name that has dots of its own, such as "pm2.5", is found too."""
    if "." not in path:
        return row.get(path, ABSENT) if path else ABSENT
    head, _, rest = path.partition(".")
    parent = row.get(head, ABSENT)
    if type(parent) is list:
        parent = attributes(parent)
    item = find(parent, rest, under_null) if type(parent) is dict else ABSENT
    return item if item is not ABSENT else row.get(path, under_null if parent is None else ABSENT)


def attributes(entries: list[Any]) -> dict[str, Any]:
    """An array of {"key": "host", "value": {"stringValue": "a"}}, as OpenTelemetry writes, seen as {"host": "a"}."""
    found = {}
    for entry in entries:
        if type(entry) is not dict or type(entry.get("key")) is not str:
            return {}
        item = entry.get("value")
        if type(item) is dict and len(item) <= 1 and all(kind.endswith("Value") for kind in item):
            item = next(iter(item.values()), None)
        found[entry["key"]] = item
    return found
