"""The settings' names and types, read off the structs, and errors in a user's words."""

import difflib
import re
import typing
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from stream_kde.secret import Secret

Key = tuple[str, ...]

_TYPE_WORDS = {
    "str": "text",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


def is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, msgspec.Struct)


def members(section: type[msgspec.Struct]) -> dict[str, Any]:
    return {field.encode_name: field.type for field in msgspec.structs.fields(section)}


def leaves(section: type[msgspec.Struct], key: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Each setting in the section and those inside it, with its type."""
    for name, kind in members(section).items():
        if is_section(kind):
            yield from leaves(kind, (*key, name))
        else:
            yield (*key, name), kind


def parts(kind: Any) -> Iterator[Any]:
    """The type and all that it is made of: the members of a union, the items of a list, the choices of a Literal."""
    yield kind
    for argument in typing.get_args(kind):
        yield from parts(argument)


def choices(kind: Any) -> list[str]:
    return [part for part in parts(kind) if isinstance(part, str)]


def convert(value: Any, kind: Any, strict: bool = True) -> Any:
    return msgspec.convert(value, kind, strict=strict, dec_hook=_secret)


def dotted(key: Key) -> str:
    return ".".join(name if re.fullmatch(r"[\w-]+", name) else f'"{name}"' for name in key)


def suggestion(name: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(name, list(known), n=1)
    return f"Did you mean {nearest[0]}?" if nearest else "docs/settings.md lists them all."


def plain_words(error: msgspec.ValidationError, kind: Any) -> str:
    """msgspec's message, which never quotes a secret, without its Python and JSON terms."""
    message = str(error).partition(" - at `$")[0].replace(" | null", "")
    if message == "Expected `int`, got `float`":
        return "expected a whole number, with no decimal point"
    if message.startswith("Invalid enum value"):
        return f"expected one of {', '.join(choices(kind))}, not {message.removeprefix('Invalid enum value ')}"

    def words(match: re.Match[str]) -> str:
        names = match[1].split(" | ")
        return " or ".join(_TYPE_WORDS[name] for name in names) if set(names) <= set(_TYPE_WORDS) else match[0]

    return re.sub(r"`([^`]*)`", words, message).replace("Expected", "expected")


def _secret(kind: type, value: Any) -> Secret:
    if kind is not Secret or not isinstance(value, str | Secret):
        raise TypeError("Expected `str`")
    return value if isinstance(value, Secret) else Secret(value)
