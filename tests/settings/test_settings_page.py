"""docs/settings.md and docs/mapping.md say what the code does."""

import functools
import re
import tomllib
from pathlib import Path

import pytest

from stream_kde.estimator.options import Options
from stream_kde.settings import Settings, load, schema
from stream_kde.settings.sources import variable_name

DOCS = Path(__file__).parents[2] / "docs"
PAGE = "\n".join((DOCS / name).read_text(encoding="utf-8") for name in ("settings.md", "mapping.md"))
SETTINGS = [key for key, _ in schema.leaves(Settings) if key != ("streams",)]


def documented_defaults():
    defaults = {}
    for chapter in PAGE.split("\n## "):
        heading = re.match(r"`\[(.+)\]`", chapter)
        section = heading[1].split(".") if heading else []
        for name, default in re.findall(r"^\| `(\w+)` \| (.+?) \|", chapter, re.MULTILINE):
            defaults[*section, name] = None if default == "unset" else tomllib.loads(f"x = {default.strip('`')}")["x"]
    return defaults


def test_every_setting_is_listed_with_its_default():
    documented = documented_defaults()
    assert set(documented) == set(SETTINGS)
    estimator = {key[1]: documented.pop(key) for key in SETTINGS if key[0] == "estimator"}
    assert load(estimator=estimator).options_for("any") == Options()
    for key, default in documented.items():
        real = functools.reduce(getattr, key, Settings())
        assert default == (list(real) if isinstance(real, tuple) else real), key


def test_each_setting_has_a_variable_of_its_own():
    names = set(map(variable_name, SETTINGS))
    assert len(names) == len(SETTINGS)
    assert set(re.findall(r"STREAM_KDE_\w+", PAGE)) <= names | {"STREAM_KDE_CONFIG", "STREAM_KDE_PURE_PYTHON"}


@pytest.mark.parametrize("example", re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL))
def test_the_examples_load(toml, example):
    assert load(toml(example)) != Settings()
