"""An Avro or Protobuf schema as tables for the compiled walkers. formats/c/grammar.h has the same numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np

Form = IntEnum(
    "Form",
    "UNKNOWN NOTHING TRUTH FLOAT DOUBLE ZIGZAG STRING BYTES SCALED ENUM RECORD MAP ARRAY UNION "
    "VARINT UNSIGNED_VARINT FIXED UNSIGNED_FIXED WRAPPER OPAQUE_RECORD",
    start=0,
)
SIZE_COMES_FIRST = -1


class Walker(IntEnum):
    JSON = 0
    LINE_PROTOCOL = 1
    AVRO = 2
    PROTOBUF = 3


class Trait(IntFlag):
    NONE = 0
    REPEATED = 1
    OPTIONAL = 2
    REQUIRED = 4


class Member(NamedTuple):
    """A field, a union's branch, an enum's symbol, or what an array or a map holds."""

    type: int = 0
    name: str = ""
    number: int = 0
    traits: Trait = Trait.NONE
    oneof: int = 0  # from 1, or 0 for none


@dataclass(frozen=True, eq=False)
class Grammar:
    """How some records are written. They all start with `prefix`, which is not part of their data."""

    walker: Walker
    prefix: bytes = b""
    tables: tuple[bytes, bytes, bytes] = (b"", b"", b"")  # the types, their members, and the members' names
    names: Sequence[bytes] = ()  # of each member


class GrammarBuilder:
    """Types are known by their numbers. The first is the root."""

    def __init__(self) -> None:
        self._types: list[list[int]] = []
        self._members: list[Member] = []

    def add(self, form: Form, size: int = 0, scale: int = 0) -> int:
        self._types.append([form, 0, 0, size, scale])
        return len(self._types) - 1

    def give_members(self, owner: int, members: list[Member]) -> int:
        """It is a step of its own, since a type can be among its own members'."""
        self._types[owner][1:3] = len(self._members), len(members)
        self._members += members
        return owner

    def grammar(self, walker: Walker, prefix: bytes) -> Grammar:
        names = [member.name.encode() for member in self._members]
        rows, start = [], 0
        for member, name in zip(self._members, names, strict=True):
            rows.append([member.type, start, len(name), member.number, member.traits, member.oneof])
            start += len(name)
        tables = np.array(self._types, np.int32).tobytes(), np.array(rows, np.int32).tobytes(), b"".join(names)
        return Grammar(walker, prefix, tables, names)
