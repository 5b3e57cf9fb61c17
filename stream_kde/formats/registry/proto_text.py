"""A .proto file's text as the descriptor that protoc would make of it, as far as reading records needs.

Options, services and extensions are left out, so the files that define a registry's own options need not be at hand.
"""

from collections.abc import Iterable
from typing import Any

from antlr4.error.ErrorListener import ErrorListener
from google.protobuf.descriptor_pb2 import DescriptorProto, FieldDescriptorProto, FileDescriptorProto
from proto_schema_parser import ast
from proto_schema_parser.parser import Parser

from stream_kde.formats.rejections import Rejection

MAX_CHARACTERS = 200_000
_NAMES = "double float int32 int64 uint32 uint64 sint32 sint64 fixed32 fixed64 sfixed32 sfixed64 bool string bytes"
_SCALARS = {name: FieldDescriptorProto.Type.Value(f"TYPE_{name.upper()}") for name in _NAMES.split()}


def descriptor(text: str) -> FileDescriptorProto:
    parsed = _parse(text)
    file = FileDescriptorProto(syntax=parsed.syntax or "proto2")
    for element in parsed.file_elements:
        if isinstance(element, ast.Package):
            file.package = element.name
        elif isinstance(element, ast.Import):
            file.public_dependency.extend([len(file.dependency)] if element.public else [])
            file.dependency.append(element.name)
        elif isinstance(element, ast.Message):
            _fill_message(file.message_type.add(name=element.name), element.elements, file.syntax == "proto3")
        elif isinstance(element, ast.Enum):
            _fill_enum(file.enum_type.add(name=element.name), element.elements)
    return file


def _parse(text: str) -> Any:
    """Left to itself, the parser prints a syntax error and guesses its way on."""

    class Strict(ErrorListener):
        def syntaxError(self, _recognizer: Any, _symbol: Any, line: int, column: int, *_: Any) -> None:
            raise Rejection("bad_schema", f"it is not a .proto file: see its line {line}, column {column + 1}")

    def strictly(recognizer: Any) -> None:
        recognizer.removeErrorListeners()
        recognizer.addErrorListener(Strict())

    if len(text) > MAX_CHARACTERS:
        raise Rejection("bad_schema", f"its text has more than {MAX_CHARACTERS} characters")
    parsed = Parser(setup_lexer=strictly, setup_parser=strictly).parse(text)
    if parsed.edition is not None:
        # Whether a field can be unset, and so be missing, would depend on options.
        raise Rejection("bad_schema", "a file with an edition can be read only from the registry's descriptor")
    return parsed


def _fill_message(message: DescriptorProto, elements: Iterable[Any], is_proto3: bool) -> None:
    optional = []
    for element in elements:
        if isinstance(element, ast.Field):
            field = _add_field(message, element)
            if is_proto3 and element.cardinality == ast.FieldCardinality.OPTIONAL:
                optional.append(field)
        elif isinstance(element, ast.MapField):
            entry = message.nested_type.add(name=f"MapEntry{element.number}")
            entry.options.map_entry = True
            _add_field(entry, ast.Field("key", 1, element.key_type))
            _add_field(entry, ast.Field("value", 2, element.value_type))
            _add_field(message, ast.Field(element.name, element.number, entry.name, ast.FieldCardinality.REPEATED))
        elif isinstance(element, ast.OneOf):
            for choice in element.elements:
                if isinstance(choice, ast.Field):
                    _add_field(message, choice).oneof_index = len(message.oneof_decl)
            message.oneof_decl.add(name=element.name)
        elif isinstance(element, ast.Message):
            _fill_message(message.nested_type.add(name=element.name), element.elements, is_proto3)
        elif isinstance(element, ast.Enum):
            _fill_enum(message.enum_type.add(name=element.name), element.elements)
    # In proto3 an optional field is a oneof of one, and these must come after the real ones.
    for field in optional:
        field.proto3_optional, field.oneof_index = True, len(message.oneof_decl)
        message.oneof_decl.add(name=f"_optional{field.number}")


def _add_field(message: DescriptorProto, written: ast.Field) -> FieldDescriptorProto:
    """A type that is not a scalar keeps its name as written. The descriptor pool resolves it."""
    is_repeated = written.cardinality == ast.FieldCardinality.REPEATED
    label = FieldDescriptorProto.LABEL_REPEATED if is_repeated else FieldDescriptorProto.LABEL_OPTIONAL
    field = message.field.add(name=written.name, number=written.number, label=label)
    if written.type in _SCALARS:
        field.type = _SCALARS[written.type]
    else:
        field.type_name = written.type
    return field


def _fill_enum(enum: Any, elements: Iterable[Any]) -> None:
    for element in elements:
        if isinstance(element, ast.EnumValue):
            enum.value.add(name=element.name, number=element.number)
    enum.options.allow_alias = len({value.number for value in enum.value}) < len(enum.value)
