"""Reaching the registry: outages, logins and TLS."""

import asyncio
import base64
import logging
import ssl
import struct
import subprocess
import sys
import traceback

import pytest

from stream_kde.errors import UserError
from stream_kde.formats.events import Decoder, RegistryUnavailable, SchemaNeeded
from stream_kde.formats.registry import schemas
from stream_kde.secret import Secret
from stream_kde.settings.events import EventSettings, RegistrySettings
from tests.formats.decoding import decode, outcomes, row
from tests.formats.mock_registry import MockRegistry
from tests.support.processes import system_tool

RECORD = b"\0\0\0\0\1" + struct.pack("<d", 2.5)


def decoder_for(url, **settings):
    return Decoder(EventSettings(registry=RegistrySettings(url=url, **settings)))


def outcome(decoder):
    return outcomes(decode(decoder, [b"key"], [RECORD]), 1)[0]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ((503, b"busy"), "answered HTTP 503"),
        ((429, b""), "answered HTTP 429"),
        ((404, b"<html>no such route</html>"), "Check events.registry.url"),
        ((404, {"error_code": 404}), "Check events.registry.url"),
        ((200, b"<html>log in</html>"), "Check events.registry.url"),
        ((403, b""), "refused the login"),
        ("hang up", "broke off the exchange"),
    ],
)
def test_an_outage_rejects_nothing(registry, fault, message):
    registry.register("number", '"double"')
    decoder = decoder_for(registry.url)
    registry.fault = fault
    with pytest.raises(RegistryUnavailable, match=message):
        outcome(decoder)
    registry.fault = None
    assert outcome(decoder) == [row(2.5)]
    registry.fault = fault
    assert outcome(decoder) == [row(2.5)]


def test_a_registry_that_has_stopped():
    with MockRegistry() as registry:
        decoder = decoder_for(registry.url)
    with pytest.raises(RegistryUnavailable, match="cannot be reached"):
        outcome(decoder)


def test_one_fetch_serves_a_whole_batch(registry):
    registry.register("number", '"double"')
    decoder, keys = decoder_for(registry.url + "/"), [b"key"] * 200
    records = [RECORD, b"\0\0\0\0\x09?", b"\0" * 8, b"\0\xff\xff\xff\xff"] * 50
    with pytest.raises(SchemaNeeded) as needed:
        decoder.decode(keys, records)
    asyncio.run(decoder.fetch(needed.value))
    batch = decoder.decode(keys, records)
    assert batch.value.size == 50
    assert [reject.code for reject in batch.rejects] == ["bad_schema", "malformed", "malformed"] * 50
    assert registry.requests == ["/schemas/ids/1", "/schemas/ids/9"]


def test_an_unknown_id_is_asked_for_again_later(registry, monkeypatch):
    decoder = decoder_for(registry.url)
    assert outcome(decoder) == "bad_schema: schema 1: the registry does not have schemas/ids/1"
    registry.register("number", '"double"')
    later = schemas.monotonic() + 61
    monkeypatch.setattr(schemas, "monotonic", lambda: later)
    assert outcome(decoder) == [row(2.5)]


def test_a_schema_that_a_login_may_not_read_is_said_to_be_so(registry, caplog):
    registry.fault = 404, {"error_code": 40403, "message": "Schema not found"}  # as Karapace refuses
    assert outcome(decoder_for(registry.url, username="me", password=Secret("x"))).endswith("no permission to read it")
    assert "no permission to read it" in caplog.text


def test_login(registry, tmp_path):
    registry.register("number", '"double"')
    registry.login = "me:pässword"
    (tmp_path / "password").write_text("pässword\n", encoding="utf-8")
    assert outcome(decoder_for(registry.url, username="me", password=Secret("pässword"))) == [row(2.5)]
    assert outcome(decoder_for(registry.url, username="me", password_file=str(tmp_path / "password"))) == [row(2.5)]


@pytest.mark.parametrize("fault", [None, "hang up"])
def test_a_password_is_in_no_message(registry, caplog, fault):
    caplog.set_level(logging.DEBUG)
    registry.login, registry.fault = "me:right", fault
    password = Secret("hunter2")
    with pytest.raises(RegistryUnavailable) as raised:
        outcome(decoder_for(registry.url, username="me", password=password))
    text = "".join(traceback.format_exception(raised.value)) + caplog.text
    assert "hunter2" not in text and base64.b64encode(b"me:hunter2").decode() not in text


def test_tls_needs_a_trusted_certificate(tmp_path):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=registry"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([system_tool("openssl"), *request.split(), *files], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with MockRegistry(tls) as registry:
        registry.register("number", '"double"')
        assert outcome(decoder_for(registry.url, ca_file=str(certificate))) == [row(2.5)]
        with pytest.raises(RegistryUnavailable, match="certificate verify failed"):
            outcome(decoder_for(registry.url))
        with pytest.raises(UserError, match="cannot read events.registry.ca_file"):
            decoder_for(registry.url, ca_file=str(key))


def test_a_missing_extra_is_named_at_the_start(registry, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(UserError, match="'registry' extra"):
        decoder_for(registry.url)
