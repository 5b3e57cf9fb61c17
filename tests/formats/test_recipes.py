"""docs/recipes.md: each recipe's records, read by its settings, give what the page says."""

import json
import re

import pytest
from typer.testing import CliRunner

from stream_kde import settings
from stream_kde.cli import app
from stream_kde.formats.events import Decoder
from tests.formats.published import ROOT

CHAPTERS = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8").split("\n## ")[1:]


@pytest.mark.parametrize("chapter", CHAPTERS, ids=lambda chapter: chapter.partition("\n")[0])
def test_a_recipe(chapter, toml, tmp_path):
    config, records = re.findall(r"```\w+\n(.*?)```", chapter, re.DOTALL)
    promised = {
        name: float(mean) for name, mean in re.findall(r"`(\S+)` (\d+(?:\.\d+)?)", chapter.partition("This gives")[2])
    }
    decoder = Decoder(settings.load(toml(config)).events, timed=True)
    batch = decoder.decode([b"ignored"], [records.encode()])
    assert promised and dict(zip(batch.names, batch.value.tolist(), strict=True)) == promised
    assert (batch.rejects, decoder.warnings(), set(batch.columns.get("time"))) == ([], [], {1.7e9})

    (tmp_path / "records").write_text(records)
    result = CliRunner().invoke(app, ["fit", str(tmp_path / "records"), "--config", str(toml(config)), "--json"])
    snapshots = list(map(json.loads, result.stdout.splitlines()))
    assert {snapshot["stream"]: snapshot["mean"] for snapshot in snapshots} == pytest.approx(promised)
