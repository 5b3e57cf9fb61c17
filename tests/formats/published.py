"""The JSON Schemas in schemas/."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

ROOT = Path(__file__).parents[2]


def validator(name):
    schema = json.loads((ROOT / "schemas" / f"{name}.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def check_snapshot(text):
    """The snapshot, which must be strict JSON that fits the schema and has no field that the schema lacks."""
    snapshot = json.loads(text, parse_constant=pytest.fail)
    checker = validator("snapshot")
    checker.validate(snapshot)
    described = checker.schema["properties"]
    assert snapshot.keys() == described.keys()
    for name, part in snapshot.items():
        not_null = described[name].get("anyOf", [described[name]])[0]
        assert not isinstance(part, dict) or part.keys() == not_null["properties"].keys()
    assert datetime.fromisoformat(snapshot["time"]).utcoffset() == timedelta(0)
    return snapshot
