import asyncio
import ssl

import pytest

from stream_kde.errors import UserError
from stream_kde.kafka import connection
from stream_kde.local.processes import free_port
from stream_kde.settings import load
from tests.kafka.secure_broker import KEY_PASSWORD, PASSWORD, USER, SecureBroker
from tests.support.kafka import latest_snapshots, read_topic, require_kafka, send, wait_for_counts
from tests.support.processes import run_cli, wait_until

LOGIN = {"username": USER, "password": PASSWORD}
TRUST = {"ca_file": "authority.pem"}
CLIENT = {"cert_file": "client.pem", "key_file": "client.key", "key_password": KEY_PASSWORD}
WAYS_IN = {
    "client certificate": ("SSL", TRUST | CLIENT),
    "PLAIN": ("SASL_SSL", TRUST | LOGIN),
    "SCRAM-SHA-256": ("SASL_SSL", TRUST | LOGIN | {"mechanism": "SCRAM-SHA-256"}),
    "SCRAM-SHA-512": ("SASL_SSL", TRUST | LOGIN | {"mechanism": "SCRAM-SHA-512"}),
    "SCRAM without TLS": ("SASL_PLAINTEXT", LOGIN | {"mechanism": "SCRAM-SHA-512", "protocol": "SASL_PLAINTEXT"}),
}
WRONG = {"password": "wrong-1729"}


@pytest.fixture(scope="module")
def secure_kafka(tmp_path_factory):
    require_kafka()
    with SecureBroker(tmp_path_factory.mktemp("secure")) as broker:
        yield broker


@pytest.fixture
def kafka(secure_kafka, monkeypatch):
    """The secure broker, with its certificates in the working directory."""
    monkeypatch.chdir(secure_kafka.folder)
    return secure_kafka


def variables(address, security):
    named = {f"STREAM_KDE_SECURITY_{name.upper()}": value for name, value in security.items()}
    return {"STREAM_KDE_BROKER": address, "STREAM_KDE_LOG_LEVEL": "debug", **named}


def assert_no_secret(text):
    assert "-1729" not in text  # the end of every password here


@pytest.mark.parametrize("way", WAYS_IN)
def test_a_client_gets_in(kafka, prefix, way):
    protocol, security = WAYS_IN[way]

    async def write():
        async with connection.producer(load(broker=kafka.at(protocol), security=security)) as producer:
            await producer.send_and_wait(prefix, b"hello")

    asyncio.run(write())
    assert [record.value() for record in read_topic(kafka.address, prefix)] == [b"hello"]


@pytest.mark.parametrize("way", ["client certificate", "PLAIN"])  # the next test has it use SCRAM
def test_the_worker_connects(kafka, prefix, start_worker, way):
    protocol, security = WAYS_IN[way]
    worker = start_worker(broker=kafka.at(protocol), env=variables("", security))
    send(kafka.address, f"{prefix}.observations", [("s", {"value": 1.5})])
    wait_for_counts(kafka.address, prefix, {"s": 1})
    wait_until(lambda: worker.get("/api/streams/s")[0] == 200, "the dashboard to read the snapshot")
    assert worker.stop() == 0
    assert_no_secret(worker.output())


def test_every_command_connects_with_a_password_from_a_file(kafka, prefix, start_worker, start_command, toml, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    config = toml(f"""
        broker = "{kafka.at("SASL_SSL")}"
        prefix = "{prefix}"
        log_level = "debug"
        [security]
        mechanism = "SCRAM-SHA-512"
        username = "{USER}"
        password_file = "{tmp_path / "password"}"
        ca_file = "authority.pem"
    """)

    def run(*arguments, input=None):
        result = run_cli(*arguments, "--config", config, input=input)
        assert result.returncode == 0, result.stderr
        assert_no_secret(result.stdout + result.stderr)
        return result.stdout

    start_worker("--config", config, broker=kafka.at("SASL_SSL"))
    watch = start_command("watch", "s", "--json", "--config", config)
    run("produce", "-", "--value", "x", "--stream", "s", input="x\n1\n2\n")
    send(kafka.address, f"{prefix}.observations", [("s", b"not an event")])
    wait_for_counts(kafka.address, prefix, {"s": 2})
    watch.wait_for_output('"quantiles"')
    assert_no_secret(watch.output())
    wait_until(lambda: "not an event" in run("rejected"), "the rejected record")
    run("reset", "s")
    wait_for_counts(kafka.address, prefix, {"s": 0})
    run("delete", "s")
    wait_until(lambda: "s" not in latest_snapshots(kafka.address, prefix), "the stream to go")


@pytest.mark.parametrize(
    "arguments",
    [["worker", "--port", 0], ["produce", "-", "--value", "x", "--stream", "s"], ["watch"], ["rejected"]],
    ids=lambda arguments: arguments[0],
)
def test_a_wrong_password_ends_a_command_with_a_plain_message(kafka, arguments):
    environment = variables(kafka.at("SASL_SSL"), TRUST | LOGIN | WRONG) | {"STREAM_KDE_LOG_LEVEL": "warning"}
    result = run_cli(*arguments, env=environment, input="x\n1\n")
    assert result.returncode == 1
    line = result.stderr.splitlines()[0]
    assert "refused the login of 'alice' with PLAIN: wrong username or password" in line
    assert_no_secret(result.stderr)


@pytest.mark.parametrize(
    "port, security, message",
    [
        ("SASL_SSL", TRUST | LOGIN | WRONG | {"mechanism": "SCRAM-SHA-256"}, "wrong username or password"),
        ("SASL_SSL", LOGIN, "is not trusted"),
        ("SASL_SSL", LOGIN | {"ca_file": "stranger.pem"}, "is not trusted"),
        ("SASL_SSL", TRUST, "wants a SASL login"),
        ("SASL_SSL", {}, "speaks PLAINTEXT"),
        ("SASL_PLAINTEXT", {}, "wants a SASL login"),
        ("SASL_PLAINTEXT", LOGIN | {"mechanism": "SCRAM-SHA-512"}, "speaks SASL_SSL"),
        ("SASL_PLAINTEXT", LOGIN | {"protocol": "SASL_PLAINTEXT"}, "does not offer the SASL mechanism PLAIN"),
        ("PLAINTEXT", TRUST, "speaks SSL"),
        ("PLAINTEXT", LOGIN | {"protocol": "SASL_PLAINTEXT"}, "takes no SASL login"),
        ("SSL", TRUST, "client certificate"),
        ("SSL", TRUST | CLIENT | {"key_password": "wrong-1729"}, "the right security.key_password"),
        ("SSL", {"ca_file": "authority.key"}, "holds no readable PEM certificate"),
    ],
)
def test_a_mismatch_is_explained_and_never_worked_around(kafka, port, security, message):
    with pytest.raises(UserError, match=message) as error:
        asyncio.run(connection.check_broker(load(broker=kafka.at(port), security=security)))
    assert_no_secret(str(error.value))


def test_the_certificate_must_name_the_host(kafka):
    settings = load(broker=f"localhost:{kafka.ports['SASL_SSL']}", security=TRUST | LOGIN)
    with pytest.raises(UserError, match="not trusted: Hostname mismatch"):
        asyncio.run(connection.check_broker(settings))


def test_a_plain_private_authority_is_trusted_where_python_is_strict(kafka, monkeypatch):
    def as_in_python_3_13(usual=ssl.create_default_context, **options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    assert asyncio.run(connection.check_broker(load(broker=kafka.at("SASL_SSL"), security=TRUST | LOGIN))) is None


def test_one_live_address_among_several_is_enough(kafka):
    async def cluster():
        async with connection.admin(load(broker=f"127.0.0.1:{free_port()}, {kafka.address}")) as admin:
            return await admin.describe_cluster()

    assert [broker["port"] for broker in asyncio.run(cluster())["brokers"]] == [kafka.port]


def test_an_unreachable_broker_gets_a_plain_message():
    address = f"127.0.0.1:{free_port()}"
    result = run_cli("produce", "-", "--value", "x", "--stream", "s", "--broker", address, input="x\n1\n")
    assert result.returncode == 1
    assert result.stderr.startswith(f"error: cannot reach Kafka at {address}: connection refused.")
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    "security, message",
    [
        (LOGIN | {"protocol": "PLAINTEXT"}, "PLAINTEXT would ignore username, password"),
        (LOGIN | TRUST | {"protocol": "SASL_PLAINTEXT"}, "would ignore ca_file"),
        ({"username": USER}, "needs a username, and a password"),
        (LOGIN | {"password_file": "file"}, "not both"),
        ({"key_file": "client.key"}, "set cert_file"),
    ],
)
def test_settings_that_would_be_ignored_are_refused(security, message):
    with pytest.raises(UserError, match=message):
        load(security=security)


@pytest.mark.parametrize(
    "text",
    [
        f'[security]\npasword = "{PASSWORD}"',
        f'[security]\npassword = ["{PASSWORD}"]',
        f"[security]\npassword = {PASSWORD}",
        f'[security]\nusername = "a"\npassword_file = "{PASSWORD}"',
        f'[security]\ncert_file = "-----BEGIN PRIVATE KEY {PASSWORD}"',
        f'broker = "kafka://alice:{PASSWORD}@127.0.0.1:1"',
    ],
)
def test_a_misplaced_password_is_not_quoted(toml, text):
    with pytest.raises(UserError) as error:
        connection.client_options(load(toml(text)))
    assert_no_secret(str(error.value))


def test_settings_can_be_printed():
    settings = load(security=LOGIN | CLIENT)
    assert USER in repr(settings)
    assert_no_secret(f"{settings} {settings!r} {settings.security.password}")
