"""Builds the msgspec struct that matches a user's field mapping."""

from collections import defaultdict
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import msgspec

_NOTHING = Annotated[int, msgspec.Meta(ge=1, le=0)]


class Leaf(NamedTuple):
    path: str
    kind: Any
    default: Any = None


class NoStruct(Exception):
    """A struct cannot express the mapping: a field is wanted twice, or has a name that msgspec refuses."""


class EventStruct:
    """Parses a record in which each leaf, if it is there, has its type. Other fields are skipped."""

    def __init__(self, leaves: list[Leaf]) -> None:
        struct, attributes = _struct(leaves)
        self.parse: Callable[[bytes], Any] = msgspec.json.Decoder(struct).decode
        self.blank = struct()
        # A comprehension with the attribute written out is over twice as fast as `attrgetter`.
        # The code holds only the names that `_struct` makes up, never a user's.
        self._columns = {
            path: eval(f"lambda events: [event.{attribute} for event in events]")
            for path, attribute in attributes.items()
        }

    def column(self, events: list[Any], path: str) -> list[Any]:
        return self._columns[path](events)


def _struct(leaves: list[Leaf]) -> tuple[Any, dict[str, str]]:
    """The struct, and the dotted attribute at which each path ends up."""
    members: list[tuple[str, Any, Any]] = []
    json_names: dict[str, str] = {}
    attributes: dict[str, str] = {}
    groups: dict[str, list[Leaf]] = defaultdict(list)

    def add(name: str, kind: Any, default: Any) -> str:
        if not name or name in json_names.values() or not name.isprintable() or set(name) & set('"\\'):
            raise NoStruct(name)
        attribute = f"field{len(members)}"
        members.append((attribute, kind, default))
        json_names[attribute] = name
        return attribute

    for leaf in leaves:
        head, dot, rest = leaf.path.partition(".")
        if dot:
            groups[head].append(leaf._replace(path=rest))
            add(leaf.path, _NOTHING, None)  # a record with the path as one flat name must not fit
        else:
            attributes[leaf.path] = add(*leaf)
    for head, inner_leaves in groups.items():
        inner, inner_attributes = _struct(inner_leaves)
        attribute = add(head, inner, inner())
        attributes |= {f"{head}.{rest}": f"{attribute}.{name}" for rest, name in inner_attributes.items()}
    return msgspec.defstruct("Event", members, rename=json_names, frozen=True, gc=False), attributes
