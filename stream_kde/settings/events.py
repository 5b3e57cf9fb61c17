"""The `[events]` section of the settings: which topics to read, and where in a record each thing is."""

import re
from typing import Any, Literal
from urllib.parse import urlsplit

import msgspec

from stream_kde.fields import COVARIATE, FIELDS, MOST_COVARIATES, Field
from stream_kde.secret import Secret
from stream_kde.settings.templates import Template

_TOPIC = re.compile(r"[A-Za-z0-9._-]{1,249}")
_Scalar = str | int | float | bool


class RegistrySettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A Confluent-compatible Schema Registry."""

    # The registry's address, such as "https://registry.example.com". Unset, framed records are rejected.
    url: str | None = None
    # The user name or API key, for HTTP basic authentication.
    username: str | None = None
    # The password or API secret. Prefer the environment variable or password_file.
    password: Secret | None = None
    # A file that holds the password.
    password_file: str | None = None
    # A PEM file of the authorities to trust, in place of the system's.
    ca_file: str | None = None

    def __post_init__(self) -> None:
        if self.url is not None and not _is_plain_url(self.url):
            # The value is not quoted: it may hold a password.
            raise ValueError(
                "url must be http://HOST[:PORT][/PATH] or https://..., with no login in it: set username and password"
            )
        if self.password is not None and self.password_file is not None:
            raise ValueError("set password or password_file, not both")
        if (self.username is None) != (self.password is None and self.password_file is None):
            raise ValueError("a username needs a password or password_file, and the reverse")
        if self.url is None and (self.username or self.ca_file):
            raise ValueError("url is not set")
        if self.ca_file and not str(self.url).lower().startswith("https:"):
            raise ValueError("ca_file is set, but url does not start with https://")


# One setting for each row of the table of fields, with the path to read it from.
_FieldPaths: Any = msgspec.defstruct(
    "FieldPaths",
    [
        (field.name, str | tuple[str, ...] if field is COVARIATE else str, field.name if field.read_by_default else "")
        for field in FIELDS
    ],
    frozen=True,
    kw_only=True,
)


class EventSettings(_FieldPaths, msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """Fields are named by path, such as "reading.temperature". An empty path turns a field off."""

    # The topics to read, in place of <prefix>.observations.
    topics: tuple[str, ...] = ()
    # JSON, or InfluxDB's line protocol. Records in a registry's framing are read with either.
    format: Literal["json", "influx"] = "json"
    # An array whose entries are the events. A field that is not in the entry comes from its parents.
    each: str = ""
    # What fields must be, such as { name = ["mem", "disk"] }. Other events are skipped and counted.
    where: dict[str, Any] = {}
    # The field that names the stream, or a template such as "{tags.host}.{name}". Without it, the record's key does.
    stream: str = "stream"
    # The field that holds the value. With a list, each field feeds a stream of its own, named <stream>.<field>.
    value: str | tuple[str, ...] = "value"
    # The field that says whether the value was observed.
    observed: str = "observed"
    # The stream of a record that has neither a stream field nor a key. Unset, such a record is rejected.
    default_stream: str | None = None
    # Numbers and texts that stand for a missing value, such as [-999, "N/A"].
    missing: tuple[float | str, ...] = ()
    # Take a covariate that is a number, such as a status code, as a category's name.
    categorical_covariate: bool = False
    # A larger record is rejected unread.
    max_record_bytes: int = 4 * 2**20
    # The most values in one array.
    max_array_length: int = 500_000
    registry: RegistrySettings = msgspec.field(default_factory=RegistrySettings)

    def __post_init__(self) -> None:
        for topic in self.topics:
            if not _TOPIC.fullmatch(topic):
                raise ValueError(f"topics: {topic!r} is not a topic name (ASCII letters, digits, '.', '_' and '-')")
        if not self.value_fields or not all(self.value_fields):
            raise ValueError("value must name at least one field")
        covariates = self.paths_of(COVARIATE)
        if len(covariates) > MOST_COVARIATES or not all(covariates):
            raise ValueError(f"covariate must list at most {MOST_COVARIATES} fields, each by its path")
        try:
            Template.parse(self.stream)
        except ValueError as error:
            raise ValueError(f"stream {error}") from None
        if self.each and self.format == "influx":
            raise ValueError("each is for JSON: line protocol has no arrays")
        _conditions(self.where)
        for name, items in (("topics", self.topics), ("value", self.value_fields), ("covariate", covariates)):
            if len(set(items)) < len(items):
                raise ValueError(f"{name} lists a name twice")
        if self.default_stream is not None and not 0 < len(self.default_stream) <= 128:
            raise ValueError("default_stream must have 1 to 128 characters")
        for name in ("max_record_bytes", "max_array_length"):
            if getattr(self, name) < 1:
                raise ValueError(f"{name} must be a positive number, not {getattr(self, name)}")

    def paths_of(self, field: Field) -> tuple[str, ...]:
        """None if the field is turned off, and several only for covariates."""
        paths = getattr(self, field.name)
        return tuple(filter(None, [paths]) if isinstance(paths, str) else paths)

    @property
    def conditions(self) -> dict[str, tuple[_Scalar, ...]]:
        """For each path in `where`, what may be there."""
        return _conditions(self.where)

    @property
    def value_fields(self) -> tuple[str, ...]:
        return (self.value,) if isinstance(self.value, str) else self.value


def _conditions(where: dict[str, Any], parent: str = "") -> dict[str, tuple[_Scalar, ...]]:
    """TOML reads `tags.host = "a"` as a table in a table."""
    found: dict[str, tuple[_Scalar, ...]] = {}
    for name, allowed in where.items():
        choices = tuple(allowed) if isinstance(allowed, list | tuple) else (allowed,)
        if isinstance(allowed, dict) and allowed:
            found |= _conditions(allowed, f"{parent}{name}.")
        elif name and choices and all(isinstance(choice, _Scalar) for choice in choices):
            found[parent + name] = choices
        else:
            raise ValueError(f"where: {parent + name!r} must be a text, a number, true, false or a list of some")
    return found


def _is_plain_url(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return (
            parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0 and not set(url) & {*"@?#"}
        )
    except ValueError:
        return False
