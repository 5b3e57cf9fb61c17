"""docs/events.md, against the code."""

import re

import msgspec

from stream_kde import settings
from stream_kde.formats.rejections import CODES
from tests.formats.decoding import read, row
from tests.formats.published import ROOT, validator

PAGE = (ROOT / "docs" / "events.md").read_text(encoding="utf-8")


def test_the_settings_do_what_the_page_says(tmp_path):
    (tmp_path / "settings.toml").write_text("\n".join(re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)))
    mapping = msgspec.structs.asdict(settings.load(tmp_path / "settings.toml").events)
    assert mapping.pop("registry").username == "stream-kde"
    record = re.search(r'`(\{"device".*?)`', PAGE)[1].encode()
    assert read(record, None, **mapping) == [row(21.5, "roof.air.temp", 0.4), row(None, "roof.air.humidity", 0.4)]


def test_every_code_and_snapshot_field_is_explained():
    for name in (*CODES, *validator("snapshot").schema["properties"]):
        assert re.search(rf"`{name}[`.]", PAGE), name
