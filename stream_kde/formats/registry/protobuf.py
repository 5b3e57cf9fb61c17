"""Protobuf records, read with the descriptors that the registry compiled, or else with their schemas' text."""

import base64
import importlib
from collections.abc import Iterable, Iterator
from typing import Any

from google.protobuf import message_factory
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError, Message

from stream_kde.errors import require
from stream_kde.formats.events.envelopes import decimal
from stream_kde.formats.registry.client import Schema
from stream_kde.formats.rejections import Rejection

# A registry takes some imports as given, and does not list them as references.
_WELL_KNOWN = {
    f"google/protobuf/{name}.proto": f"google.protobuf.{name}_pb2"
    for name in "any api descriptor duration empty field_mask source_context struct timestamp type wrappers".split()  # noqa: SIM905
}
_DECIMAL_FILES = ("confluent/type/decimal.proto", "confluent/types/decimal.proto")
_DECIMAL = "confluent.type.Decimal"


class Reader:
    def __init__(self, source: Schema) -> None:
        self._pool = DescriptorPool()
        self._loaded: set[str] = set()
        for name, text in source.references.items():
            self._load(_descriptor(text), name)
        self._file = _descriptor(source.text)
        if not self._file.message_type:
            raise Rejection("bad_schema", "it defines no message")
        self._load(self._file, "stream-kde/record.proto")
        self._classes: dict[tuple[int, ...], Any] = {}

    def read(self, data: bytes) -> Any:
        try:
            indexes, start = _message_indexes(data)
            if indexes not in self._classes:
                self._classes[indexes] = self._message_class(indexes)
            return _plain(self._classes[indexes].FromString(data[start:]))
        except (IndexError, DecodeError, UnicodeError):
            raise Rejection("malformed", "not Protobuf of its schema") from None

    def _message_class(self, indexes: tuple[int, ...]) -> Any:
        names, siblings = [self._file.package], self._file.message_type
        for index in indexes:
            names.append(siblings[index].name)
            siblings = siblings[index].nested_type
        return message_factory.GetMessageClass(self._pool.FindMessageTypeByName(".".join(filter(None, names))))

    def _load(self, file: FileDescriptorProto, name: str) -> None:
        if name in self._loaded:
            return
        file.name = name
        for needed in file.dependency:
            if needed in _WELL_KNOWN:
                compiled = importlib.import_module(_WELL_KNOWN[needed]).DESCRIPTOR.serialized_pb
                self._load(FileDescriptorProto.FromString(compiled), needed)
            elif needed in _DECIMAL_FILES:
                self._load(_decimal_file(), needed)
            elif needed not in self._loaded:
                # Dates, money, Confluent's field notes: nothing that could be an observation.
                self._load(FileDescriptorProto(), needed)
                _make_opaque(file, needed.rpartition("/")[0].replace("/", ".") + ".")
        self._pool.Add(file)
        self._loaded.add(name)


def _descriptor(text: str) -> FileDescriptorProto:
    """A registry gives a descriptor in base64, or else the file's text, which is never valid base64."""
    try:
        compiled = base64.b64decode(text, validate=True)
    except ValueError:
        require("proto_schema_parser", "registry", "Reading a Protobuf schema from its text")
        from stream_kde.formats.registry import proto_text

        return proto_text.descriptor(text)
    return FileDescriptorProto.FromString(compiled)


def _decimal_file() -> FileDescriptorProto:
    file = FileDescriptorProto(package="confluent.type", syntax="proto3")
    fields = file.message_type.add(name="Decimal").field
    fields.add(name="value", number=1, type=FieldDescriptorProto.TYPE_BYTES, label=FieldDescriptorProto.LABEL_OPTIONAL)
    fields.add(name="scale", number=3, type=FieldDescriptorProto.TYPE_INT32, label=FieldDescriptorProto.LABEL_OPTIONAL)
    return file


def _make_opaque(file: FileDescriptorProto, package: str) -> None:
    """Read the fields whose types are in this package as bytes."""
    for field in _fields(file.message_type):
        type_name = field.type_name.lstrip(".")
        if type_name.startswith(package) and type_name != _DECIMAL and package in ("google.type.", "confluent."):
            field.type = FieldDescriptorProto.TYPE_BYTES
            field.ClearField("type_name")


def _fields(messages: Iterable[Any]) -> Iterator[Any]:
    for message in messages:
        yield from message.field
        yield from _fields(message.nested_type)


def _message_indexes(data: bytes) -> tuple[tuple[int, ...], int]:
    """Which message of the file this is, and where it starts. A count comes first; a count of 0 means the first."""
    count, position = _varint(data, 0)
    if count > 100:
        raise DecodeError
    indexes = []
    for _ in range(count):
        index, position = _varint(data, position)
        indexes.append(index)
    return tuple(indexes or [0]), position


def _varint(data: bytes, position: int) -> tuple[int, int]:
    """A zigzag number that must not be negative, and the position after it."""
    number = 0
    for size in range(5):
        byte = data[position + size]
        number |= (byte & 0x7F) << (7 * size)
        if number & 1:
            break
        if byte < 0x80:
            return number >> 1, position + size + 1
    raise DecodeError


def _plain(message: Any) -> Any:
    """The message as JSON types. A field that can be unset and is, is null; any other has its default, such as 0."""
    descriptor = message.DESCRIPTOR
    if descriptor.file.name == "google/protobuf/wrappers.proto":
        return message.value
    if descriptor.full_name == _DECIMAL:
        return decimal(message.value or b"\0", message.scale)
    row = {}
    for field in descriptor.fields:
        if not field.has_presence or message.HasField(field.name):
            row[field.name] = _member(getattr(message, field.name), field)
        elif field.containing_oneof is None or message.WhichOneof(field.containing_oneof.name) is None:
            row[field.name] = None  # but if another choice of a oneof was made, this one is not in the record at all
    return row


def _member(item: Any, field: Any) -> Any:
    if isinstance(item, Message):
        return _plain(item)
    if isinstance(item, int) and field.enum_type is not None:
        choice = field.enum_type.values_by_number.get(item)
        return item if choice is None else choice.name
    if isinstance(item, int | float | str | bytes):
        return item
    if field.message_type is not None and field.message_type.GetOptions().map_entry:
        return {str(key): _member(item[key], field.message_type.fields_by_name["value"]) for key in item}
    if field.message_type is None and field.enum_type is None:
        return list(item)
    return [_member(member, field) for member in item]
