"""Read settings from a TOML file, the environment and flags. Each error says where its value came from."""

import contextlib
import json
import os
import re
import tomllib
import typing
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec

from stream_kde.compiled import PURE_PYTHON_VARIABLE
from stream_kde.errors import UserError
from stream_kde.settings import schema
from stream_kde.settings.model import Settings
from stream_kde.settings.schema import Key

VARIABLE_PREFIX = "STREAM_KDE_"
CONFIG_VARIABLE = "STREAM_KDE_CONFIG"
_OTHER_VARIABLES = (CONFIG_VARIABLE, PURE_PYTHON_VARIABLE)  # which are not settings

# For a Service named stream-kde or stream-kde-anything, Kubernetes sets these in every pod of the namespace.
_KUBERNETES_LINK = re.compile(
    r"\w+_SERVICE_(HOST|PORT(_\w+)?)=|\w+_PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?=|\w+_PORT=(tcp|udp|sctp)://"
)


def load(config: Path | None = None, **flags: Any) -> Settings:
    """The settings in force. A flag of None was not given; a section's flags come as a dict."""
    if config is None and os.environ.get(CONFIG_VARIABLE):
        config = Path(os.environ[CONFIG_VARIABLE])
    values = _read_toml(config) if config else {}
    _check(values, Settings, (), str(config))
    for key, value in [*_variables(), *_flags(flags, Settings, ())]:
        section = values
        for name in key[:-1]:
            section = section.setdefault(name, {})
        section[key[-1]] = value
    try:
        return schema.convert(values, Settings)
    except msgspec.ValidationError as error:
        section_name = str(error).partition(" - at `$.")[2].rstrip("`")
        where = f"[{section_name}] " if section_name else ""
        raise UserError(f"settings: {where}{schema.plain_words(error, Settings)}") from None


def variable_name(key: Key) -> str:
    return VARIABLE_PREFIX + "_".join(key).upper()


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        text = re.sub(r"\r+\n?", "\n", _decode(path.expanduser().read_bytes()))
        return tomllib.loads(text)
    except OSError as error:
        raise UserError(f"cannot read the settings file {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise UserError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path} is not valid TOML: {error}{_lookalike(text, error)}") from None


def _lookalike(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Name the curly quote or no-break space, pasted from a page, that makes a line look right and fail."""
    place = re.search(r"line (\d+), column (\d+)", str(error))
    character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    return "" if character.isascii() else f". That character is a {unicodedata.name(character, 'control code')}"


def _decode(data: bytes) -> str:
    """TOML is UTF-8, but Notepad and PowerShell add a byte-order mark or write UTF-16."""
    # JSON too begins with ASCII, so its test of marks and zero bytes tells the Unicode encodings apart here as well.
    return data.decode(json.detect_encoding(data)).lstrip("\ufeff")


def _check(value: Any, kind: Any, key: Key, source: str) -> None:
    """Refuse unknown names and wrong types. Rules that tie settings together wait until all sources are merged."""
    if schema.is_section(kind) and isinstance(value, dict):
        known = schema.members(kind)
        for name, member in value.items():
            if name not in known:
                raise UserError(f"{source}: unknown setting {schema.dotted((*key, name))}. {_hint(key, name, known)}")
            _check(member, known[name], (*key, name), source)
    elif typing.get_origin(kind) is dict and isinstance(value, dict):
        item = typing.get_args(kind)[1]
        for name, member in value.items():
            if member and isinstance(member, dict) and not schema.is_section(item) and item is not Any:
                quoted = f'"{name}.{next(iter(member))}"'
                raise UserError(f"{source}: {schema.dotted(key)}: a name with a dot needs quotes, as in {quoted}")
            _check(member, item, (*key, name), source)
    elif isinstance(value, list) and (section := next(filter(schema.is_section, typing.get_args(kind)), None)):
        for member in value:
            _check(member, section if isinstance(member, dict) else Any, key, source)
    else:
        _check_type(value, kind, f"{source}: {schema.dotted(key)}")


def _check_type(value: Any, kind: Any, origin: str) -> None:
    try:
        schema.convert(value, kind)
    except msgspec.ValidationError as error:
        hint = ""
        if isinstance(value, str) and _scalar(value) != value:
            hint = ". Write a number without quotes"
        elif origin.lower().endswith("support"):
            hint = ". An open end is -inf or inf, as in [0, inf]"
        raise UserError(f"{origin}: {schema.plain_words(error, kind)}{hint}") from None


def _hint(section: Key, name: str, siblings: dict[str, Any]) -> str:
    homes = [key for key, _ in schema.leaves(Settings) if key[-1] == name]
    if homes:
        return f"It belongs under [{schema.dotted(homes[0][:-1])}]." if homes[0][:-1] else "It goes above all tables."
    hint = schema.suggestion(name.lower(), siblings)
    if section[:1] == ("streams",) and not hint.endswith("?"):
        return f'A name or pattern with a dot needs quotes: [streams."{section[1]}.{name}"].'
    return hint


def _variables() -> Iterator[tuple[Key, Any]]:
    known = {variable_name(key): (key, kind) for key, kind in schema.leaves(Settings)}
    for name, text in sorted(os.environ.items()):
        if not name.startswith(VARIABLE_PREFIX) or name in _OTHER_VARIABLES or _KUBERNETES_LINK.match(f"{name}={text}"):
            continue
        if name not in known:
            raise UserError(f"unknown variable {name}. {_variable_hint(name, [*known, *_OTHER_VARIABLES])}")
        if text:
            key, kind = known[name]
            value = _parse(text, kind)
            _check_type(value, kind, name)
            yield key, value


def _variable_hint(name: str, known: list[str]) -> str:
    """Compare without the prefix, which would make all names look alike."""
    ending = name.removeprefix(VARIABLE_PREFIX)
    if in_a_section := [other for other in known if other.endswith(f"_{ending}")]:
        return f"Did you mean {min(in_a_section, key=len)}?"
    hint = schema.suggestion(ending, (other.removeprefix(VARIABLE_PREFIX) for other in known))
    return hint.replace("mean ", f"mean {VARIABLE_PREFIX}")


def _parse(text: str, kind: Any) -> Any:
    """What a variable's text means for a setting of this type."""
    for choice in schema.choices(kind):
        if choice.lower() == text.lower():
            return choice
    parts = {typing.get_origin(part) or part for part in schema.parts(kind)}
    if not parts & {int, float, bool, list, tuple, dict, frozenset}:
        return text
    with contextlib.suppress(tomllib.TOMLDecodeError):
        literal = tomllib.loads(f"value = {text}")["value"]
        if isinstance(literal, list | dict):
            return literal
    words = [word.strip() for word in text.split(",")]
    for reading in (_scalar(text), text, [_scalar(word) for word in words], words):
        with contextlib.suppress(msgspec.ValidationError):
            return schema.convert(reading, kind, strict=False)
    return _scalar(text)


def _scalar(text: str) -> Any:
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return text


def _flags(flags: dict[str, Any], section: type[msgspec.Struct], key: Key) -> Iterator[tuple[Key, Any]]:
    for name, value in flags.items():
        kind = schema.members(section)[name]
        if schema.is_section(kind) and isinstance(value, dict):
            yield from _flags(value, kind, (*key, name))
        elif value is not None:
            value = _parse(value, kind) if isinstance(value, str) else value
            _check_type(value, kind, "--" + name.replace("_", "-"))
            yield (*key, name), value
