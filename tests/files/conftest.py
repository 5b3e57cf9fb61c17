import math
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from stream_kde.cli import app
from stream_kde.columns import STREAM, concatenate
from stream_kde.fields import FIELDS
from stream_kde.files import loader, text
from stream_kde.files.request import Request
from stream_kde.settings import Settings

ROLES = ("value", "observed", "stream", *(field.name for field in FIELDS))


@pytest.fixture(params=[3, 37, text.BLOCK_BYTES], ids="blocks of {}".format)
def read(request, tmp_path, monkeypatch):
    """Read text or bytes as a file. Every test that does so runs with the block boundaries in several places."""
    monkeypatch.setattr(text, "BLOCK_BYTES", request.param)

    def read(content, settings=None, **flags):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        columns = {"value": "v"} | {role: flags.pop(role) for role in ROLES if role in flags}
        notes = []
        batches = loader.read(Request(path=path, columns=columns, **flags), settings or Settings(), notes.append)
        rows = concatenate(list(batches))
        return SimpleNamespace(
            value=listed(rows.value),
            **{field.name: listed(rows.items(field.name)) for field in FIELDS},
            stream=[rows.names[STREAM][int(code)] for code in rows.get(STREAM)],
            notes="\n".join(notes),
        )

    return read


def listed(column):
    if column is None:
        return None
    return [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in column.tolist()]


@pytest.fixture
def fit(tmp_path):
    """Run `fit` in this process on a file with the given text. A `UserError` is raised, not printed."""

    def fit(content, *flags):
        path = tmp_path / "data.csv"
        path.write_text(content, encoding="utf-8")
        return CliRunner().invoke(app, ["fit", str(path), "--value", "v", *map(str, flags)], catch_exceptions=False)

    return fit
