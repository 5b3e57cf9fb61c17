"""The stored form of a sketch.

    b"SKDE" | format version (1 byte) | body | CRC-32 of all before it (4 bytes, little-endian)

Every version keeps that frame. `layout` has the current body. An older one is passed along `UPGRADES`, each of which
turns the body of one version into that of the next, so only the current layout ever meets the estimator's classes.
"""

import struct
import zlib
from collections.abc import Callable
from typing import TypeVar

import msgspec

from stream_kde.estimator.options import Options
from stream_kde.estimator.serialization import format1, layout
from stream_kde.estimator.sketch import Sketch

MAGIC = b"SKDE"
UPGRADES: dict[int, Callable[[bytes], bytes]] = {1: format1.upgrade}
VERSION = len(UPGRADES) + 1
_CHECKSUM = struct.Struct("<I")
_BODY_STARTS = len(MAGIC) + 1

Part = TypeVar("Part")


class StateError(ValueError):
    """The bytes are not an intact stored estimator."""


class NewerStateError(StateError):
    """The bytes were stored by a later release."""


def encode(sketch: Sketch) -> bytes:
    data = MAGIC + bytes([VERSION]) + layout.encode(sketch)
    return data + _CHECKSUM.pack(zlib.crc32(data))


def decode(data: bytes) -> Sketch:
    return _read(data, layout.decode)


def options_in(data: bytes) -> Options:
    """Several times sooner than by `decode`, since nothing else is restored or checked."""
    return _read(data, layout.options_in)


def _read(data: bytes, reader: Callable[[bytes], Part]) -> Part:
    version, body = _unframed(data)
    try:
        for older in range(version, VERSION):
            body = UPGRADES[older](body)
        return reader(body)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError, msgspec.MsgspecError) as error:
        raise StateError(f"the stored state is damaged: {error}") from error


def _unframed(data: bytes) -> tuple[int, bytes]:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise StateError(f"stored state must be bytes, not {type(data).__name__}")
    data = bytes(data)
    if len(data) < _BODY_STARTS + _CHECKSUM.size or not data.startswith(MAGIC):
        raise StateError("these bytes are not a stored StreamKDE")
    checked = memoryview(data)[: -_CHECKSUM.size]
    if _CHECKSUM.unpack_from(data, len(checked))[0] != zlib.crc32(checked):
        raise StateError("the stored state is damaged: its checksum does not match")
    version = data[len(MAGIC)]
    if version > VERSION:
        raise NewerStateError(f"the stored state has format {version}, and this release reads up to {VERSION}: upgrade")
    if version < 1:
        raise StateError("the stored state is damaged: there is no format 0")
    return version, bytes(checked[_BODY_STARTS:])
