"""Where in a record each thing is."""

from typing import NamedTuple

from stream_kde.fields import FIELDS, Field
from stream_kde.settings.events import EventSettings


class Paths(NamedTuple):
    """An empty path is never found."""

    values: tuple[str, ...]
    stream: str
    observed: str
    fields: dict[Field, str]  # those that are turned on

    @property
    def nan_is_null(self) -> bool:
        """Whether the two mean the same in every field, so that a parser may turn one into the other."""
        return all(field.nan_is_none for field in self.fields)

    @classmethod
    def of(cls, settings: EventSettings) -> "Paths":
        """A path that is named as a value, such as "observed" beside "forecast", has no other role."""

        def own(path: str) -> str:
            return "" if path in settings.value_fields else path

        fields = {field: path for field in FIELDS if (path := own(settings.path_of(field)))}
        return cls(settings.value_fields, own(settings.stream), own(settings.observed), fields)
