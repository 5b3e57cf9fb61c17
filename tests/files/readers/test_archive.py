"""Zip archives, and Strict Open XML workbooks."""

import io
import zipfile

import pytest

from stream_kde.errors import UserError
from stream_kde.files.readers import archive, strict_xlsx, xlsx
from tests.files.samples import parquet, workbook

CSV = "t,v\n1,2\n2,4\n"
BOOK = workbook(data=[["t", "v"], [1, 2], [2, 4]])


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as made:
        for name, content in members.items():
            made.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize("content", [CSV, '{"v": 2}\n{"v": 4}\n', parquet(v=[2, 4]), BOOK], ids=range(4))
def test_any_format_in_an_archive(read, content):
    rows = read(zipped({"data/": "", "data/x": content, "__MACOSX/data/._x": "junk", ".DS_Store": "junk"}))
    assert (rows.value, rows.notes) == ([2, 4], "")


def test_the_file_with_the_columns_is_chosen(read):
    rows = read(zipped({"README": "v\nis the speed\n", "sites.csv": "id,name\n1,a\n", "data.csv": CSV}))
    assert rows.value == [2, 4]
    assert "of the 3 files in the archive, 'data.csv' was read" in rows.notes


def test_several_tables_need_the_flag(read):
    content = zipped({"2024/may.csv": "v\n1\n", "2024/june.csv": CSV})
    with pytest.raises(UserError, match="2 files .* --member names one of '2024/may.csv', '2024/june.csv'"):
        read(content)
    assert read(content, member="june.csv").value == [2, 4]
    with pytest.raises(UserError, match="no one file is called 'july.csv'"):
        read(content, member="july.csv")


def with_password(content):
    place = content.rindex(b"PK\x01\x02") + 8
    return content[:place] + b"\x01" + content[place + 1 :]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({}), "archive is empty"),
        (zipped({"a": "x\n1\n", "b": "y\n1\n"}), "no file in the archive is a table with these columns"),
        (zipped({"a.zip": zipped({"a": CSV})}), "within another"),
        (zipped({"a": CSV}, zipfile.ZIP_BZIP2), "by deflate"),
        (zipped({"a": CSV}, zipfile.ZIP_STORED).replace(b"2,4", b"2,5"), "damaged .*CRC"),
        (with_password(zipped({"a": CSV})), "has a password"),
        (zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}), "OpenDocument"),
        (zipped({str(name): "1" for name in range(archive.MOST_MEMBERS + 1)}), "more than 1,000 files"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_an_archive_that_cannot_be_read_gets_its_cause(read, content, message):
    with pytest.raises(UserError, match=message):
        read(content)


def test_a_size_past_the_limit_is_refused_unpacked(read, monkeypatch):
    monkeypatch.setattr(xlsx, "LARGEST_PART", 100)
    with pytest.raises(UserError, match="when unpacked"):
        read(BOOK)


@pytest.mark.parametrize("chunk", [7, 1 << 20])
def test_a_strict_workbook(read, monkeypatch, chunk):
    def strict(part):
        for name in ("spreadsheetml/2006/main", "officeDocument/2006/relationships"):
            new = "http://purl.oclc.org/ooxml/" + name.replace("2006/", "")
            part = part.replace(f"http://schemas.openxmlformats.org/{name}".encode(), new.encode())
        return part

    monkeypatch.setattr(strict_xlsx, "_CHUNK_BYTES", chunk)
    book = zipfile.ZipFile(io.BytesIO(BOOK))
    assert read(zipped({name: strict(book.read(name)) for name in book.namelist()})).value == [2, 4]
