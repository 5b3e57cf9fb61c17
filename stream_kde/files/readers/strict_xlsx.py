"""Strict Open XML workbooks, which openpyxl opens as if they had no sheets. They differ in their namespaces."""

import zipfile
from typing import IO

_CHUNK_BYTES = 1 << 20
_START_BYTES = 1 << 16  # in which a part names its namespaces
_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL = {
    b"spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"officeDocument/relationships": b"http://schemas.openxmlformats.org/officeDocument/2006/relationships",
}
_LONGEST_NAMESPACE = len(_STRICT) + max(map(len, _USUAL))


def is_strict(archive: zipfile.ZipFile) -> bool:
    with archive.open("xl/workbook.xml") as part:
        return _STRICT + b"spreadsheetml/main" in part.read(_START_BYTES)


def convert(archive: zipfile.ZipFile, file: IO[bytes]) -> None:
    """Write the workbook to the file with the usual namespaces."""
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in dict.fromkeys(archive.namelist()):
            if name.endswith((".xml", ".rels")):
                with archive.open(name) as part, copy.open(name, "w", force_zip64=True) as converted:
                    _copy(part, converted)


def _copy(part: IO[bytes], converted: IO[bytes]) -> None:
    rest = b""
    while chunk := part.read(_CHUNK_BYTES):
        text = rest + chunk
        for strict, usual in _USUAL.items():
            text = text.replace(_STRICT + strict, usual)
        rest = text[-_LONGEST_NAMESPACE:]  # the next chunk may complete a namespace
        converted.write(text[:-_LONGEST_NAMESPACE])
    converted.write(rest)
