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
from stream_kde.formats.registry.grammar import Form, Grammar, GrammarBuilder, Member, Trait, Walker
from stream_kde.formats.rejections import Rejection

# A registry takes some imports as given, and does not list them as references.
_WELL_KNOWN = {
    f"google/protobuf/{name}.proto": f"google.protobuf.{name}_pb2"
    for name in "any api descriptor duration empty field_mask source_context struct timestamp type wrappers".split()  # noqa: SIM905
}
_DECIMAL_FILES = ("confluent/type/decimal.proto", "confluent/types/decimal.proto")
_DECIMAL = "confluent.type.Decimal"
_WRAPPERS = "google/protobuf/wrappers.proto"
_SCALARS = {
    "TYPE_BOOL": (Form.TRUTH, 0),
    "TYPE_FLOAT": (Form.FLOAT, 4),
    "TYPE_DOUBLE": (Form.DOUBLE, 8),
    "TYPE_INT32": (Form.VARINT, 4),
    "TYPE_INT64": (Form.VARINT, 8),
    "TYPE_UINT32": (Form.UNSIGNED_VARINT, 4),
    "TYPE_UINT64": (Form.UNSIGNED_VARINT, 8),
    "TYPE_SINT32": (Form.ZIGZAG, 4),
    "TYPE_SINT64": (Form.ZIGZAG, 8),
    "TYPE_SFIXED32": (Form.FIXED, 4),
    "TYPE_SFIXED64": (Form.FIXED, 8),
    "TYPE_FIXED32": (Form.UNSIGNED_FIXED, 4),
    "TYPE_FIXED64": (Form.UNSIGNED_FIXED, 8),
    "TYPE_STRING": (Form.STRING, 0),
    "TYPE_BYTES": (Form.BYTES, 0),
}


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
        self._grammars: dict[tuple[int, ...], Grammar] = {}

    def read(self, data: bytes) -> Any:
        try:
            indexes, start = _message_indexes(data)
            if indexes not in self._classes:
                self._classes[indexes] = self._message_class(indexes)
            return _plain(self._classes[indexes].FromString(data[start:]))
        except (IndexError, DecodeError, UnicodeError):
            raise Rejection("malformed", "not Protobuf of its schema") from None

    def grammar(self, header: bytes, data: bytes) -> Grammar | None:
        indexes, start = _message_indexes(data)
        if indexes not in self._grammars:
            types = _Types()
            types.of_message(self._message_class(indexes).DESCRIPTOR)
            self._grammars[indexes] = types.builder.grammar(Walker.PROTOBUF, header + data[:start])
        grammar = self._grammars[indexes]
        return grammar if grammar.prefix == header + data[:start] else None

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


class _Types:
    """Gives descriptors their numbers in a grammar, by which the compiled walker reads what `_plain` would."""

    def __init__(self) -> None:
        self.builder = GrammarBuilder()
        self._numbers: dict[str, int] = {}

    def of_message(self, descriptor: Any) -> int:
        if descriptor.full_name not in self._numbers:
            form, fields = Form.RECORD, list(descriptor.fields)
            if descriptor.GetOptions().map_entry:  # with other keys than texts, the walker takes only an empty one
                form, fields = Form.MAP, fields[1:] if fields[0].type == FieldDescriptorProto.TYPE_STRING else []
            elif descriptor.file.name == _WRAPPERS:
                is_plain = [(field.name, field.has_presence, field.message_type) for field in fields] == [
                    ("value", False, None)
                ]
                form = (
                    Form.WRAPPER
                    if is_plain and _label(fields[0]) == FieldDescriptorProto.LABEL_OPTIONAL
                    else Form.UNKNOWN
                )
            elif descriptor.full_name == _DECIMAL:
                form = Form.OPAQUE_RECORD
            number = self._numbers[descriptor.full_name] = self.builder.add(form)
            self.builder.give_members(number, [self._member(field, form == Form.MAP) for field in fields])
        return self._numbers[descriptor.full_name]

    def _member(self, field: Any, is_in_map: bool) -> Member:
        traits = Trait.OPTIONAL if field.has_presence else Trait.NONE
        if _label(field) == FieldDescriptorProto.LABEL_REPEATED:
            traits = Trait.REPEATED
        elif _label(field) == FieldDescriptorProto.LABEL_REQUIRED or (is_in_map and field.has_presence):
            traits = Trait.REQUIRED
        oneof = field.containing_oneof
        shared = oneof.index + 1 if oneof is not None and len(oneof.fields) > 1 else 0
        return Member(self._of_field(field), field.name, field.number, traits, shared)

    def _of_field(self, field: Any) -> int:
        if field.type == FieldDescriptorProto.TYPE_MESSAGE:
            return self.of_message(field.message_type)
        if field.enum_type is None:
            return self.builder.add(*_SCALARS.get(FieldDescriptorProto.Type.Name(field.type), (Form.UNKNOWN, 0)))
        choices = field.enum_type.values_by_number
        symbols = [
            Member(name=choices[number].name, number=number)
            for number in {choice.number for choice in field.enum_type.values}
        ]
        return self.builder.give_members(self.builder.add(Form.ENUM), symbols)


def _label(field: Any) -> int:
    """Version 7 of the library has two properties in place of `label`."""
    if not hasattr(field, "is_repeated"):
        return field.label
    if field.is_repeated:
        return FieldDescriptorProto.LABEL_REPEATED
    return FieldDescriptorProto.LABEL_REQUIRED if field.is_required else FieldDescriptorProto.LABEL_OPTIONAL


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
    if descriptor.file.name == _WRAPPERS:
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
        return {str(key): _member(item[key], field.message_type.fields_by_name["value"]) for key in sorted(item)}
    if field.message_type is None and field.enum_type is None:
        return list(item)
    return [_member(member, field) for member in item]
