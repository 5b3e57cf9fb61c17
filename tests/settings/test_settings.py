import pytest

from stream_kde.errors import UserError
from stream_kde.estimator.options import Options
from stream_kde.settings import Settings, load

PATTERNS = """
[estimator]
half_life = 1000
bandwidth = "plugin"

[streams."*"]
gamma0 = 0.8

[streams."latency.*"]
support = [0, inf]

[streams."latency.db.*"]
half_life = inf

[streams."latency[eu]"]
bandwidth = 2
"""


def test_nothing_given_gives_the_defaults():
    settings = load(None, broker=None)
    assert settings == Settings()
    assert (settings.broker, settings.prefix, settings.host, settings.port) == (
        "127.0.0.1:9092",
        "kde",
        "127.0.0.1",
        8000,
    )
    assert settings.options_for("any") == Options()


def test_flags_beat_variables_which_beat_the_file(toml, monkeypatch):
    path = toml('broker = "file:1"\nprefix = "file"\nport = 1\n[worker]\npartitions = 1\nmax_streams = 1')
    monkeypatch.setenv("STREAM_KDE_BROKER", "variable:2")
    monkeypatch.setenv("STREAM_KDE_PREFIX", "variable")
    monkeypatch.setenv("STREAM_KDE_WORKER_PARTITIONS", "2")
    settings = load(path, broker="flag:3", prefix=None)
    assert (settings.broker, settings.prefix, settings.port) == ("flag:3", "variable", 1)
    assert (settings.worker.partitions, settings.worker.max_streams) == (2, 1)


def test_a_variable_can_name_the_file(toml, monkeypatch):
    monkeypatch.setenv("STREAM_KDE_CONFIG", str(toml("port = 7")))
    assert load().port == 7


@pytest.mark.parametrize(
    "name, text, expected",
    [
        ("PREFIX", "007", "007"),
        ("PREFIX", "", "kde"),
        ("LOG_LEVEL", "DEBUG", "debug"),
        ("ESTIMATOR_BANDWIDTH", "0.5", 0.5),
        ("ESTIMATOR_BANDWIDTH", "local", "local"),
        ("ESTIMATOR_SUPPORT", "0,inf", (0, float("inf"))),
        ("ESTIMATOR_SUPPORT", "[-inf, 1]", (float("-inf"), 1)),
        ("METRICS_STREAMS", "a.*, b", ("a.*", "b")),
        ("TOPICS_CONFIG", '{"segment.ms" = 5}', {"segment.ms": 5}),
        ("WORKER_START", "2026-03-01T00:00Z", "2026-03-01T00:00Z"),
        ("METRICS_STREAMS", "7", ("7",)),
        ("METRICS_STREAMS", "7,b", ("7", "b")),
        ("METRICS_STREAMS", '["a,b"]', ("a,b",)),
    ],
)
def test_a_variable_is_read_by_its_settings_type(monkeypatch, name, text, expected):
    monkeypatch.setenv(f"STREAM_KDE_{name}", text)
    value = load()
    for part in [name] if hasattr(value, name.lower()) else name.split("_", 1):
        value = getattr(value, part.lower())
    assert value == expected


def test_kubernetes_service_links_are_not_settings(monkeypatch):
    for service in ("STREAM_KDE", "STREAM_KDE_WORKER"):
        for ending, text in {
            "PORT": "tcp://127.0.0.1:80",
            "PORT_80_TCP": "tcp://127.0.0.1:80",
            "PORT_80_TCP_ADDR": "127.0.0.1",
            "PORT_80_TCP_PORT": "80",
            "PORT_80_TCP_PROTO": "tcp",
            "SERVICE_HOST": "127.0.0.1",
            "SERVICE_PORT": "80",
            "SERVICE_PORT_HTTP": "80",
        }.items():
            monkeypatch.setenv(f"{service}_{ending}", text)
    assert load() == Settings()


@pytest.mark.parametrize(
    "stream, expected",
    [
        ("other", Options(bandwidth="plugin", half_life=1000, gamma0=0.8)),
        ("latency.web", Options(bandwidth="plugin", half_life=1000, support=(0, None))),
        ("latency.db.read", Options(bandwidth="plugin")),
        ("latency[eu]", Options(bandwidth=2, half_life=1000)),
    ],
)
def test_a_stream_gets_its_most_specific_pattern_over_the_defaults(toml, stream, expected):
    assert load(toml(PATTERNS)).options_for(stream) == expected


@pytest.mark.parametrize(
    "text, message",
    [
        ('brokr = "a:1"', "settings.toml: unknown setting brokr. Did you mean broker?"),
        ("[wroker]", "Did you mean worker?"),
        ("[worker]\nmax-streams = 3", "unknown setting worker.max-streams. Did you mean max_streams?"),
        ("half_life = 3", "It belongs under [estimator]."),
        ("[worker]\nport = 3", "It goes above all tables."),
        ('[streams."a.*"]\nbandwith = 1', 'streams."a.*".bandwith. Did you mean bandwidth?'),
        ("[streams.latency.eu]\nbandwidth = 1", 'needs quotes: [streams."latency.eu"]'),
        ('port = "80"', "port: expected a whole number, got text. Write a number without quotes"),
        ("port =\u00a080", "That character is a NO-BREAK SPACE"),
        ("prefix = \u201ckde\u201d", "LEFT DOUBLE QUOTATION MARK"),
        ("port = 70000", "port: expected a whole number <= 65535"),
        ("worker = 3", "worker: expected a table"),
        ('log_format = "xml"', "expected one of text, json, not 'xml'"),
        ("[worker]\npartitions = 0", "[worker] partitions must be a positive number"),
        ("[estimator]\ngamma0 = 0.1", "[estimator] gamma0 must be"),
        ("[streams.a]\nsupport = [1, 0]", '[streams."a"] support must be'),
        ("[streams.a]\nsupport = [0, nan]", "may be -inf or inf"),
        ('[streams.a]\nsupport = [0, "none"]', "inf"),
        ('prefix = "a b"', "prefix must be"),
        ('broker = "a:99999"', "broker must be HOST:PORT"),
        ("port = 1\nprefix = kde", "is not valid TOML: Invalid value (at line 2"),
        ('port = 1\nprefix = "café"'.encode("cp1252"), "line 2 is not UTF-8"),
    ],
)
def test_a_mistake_in_the_file_is_named(toml, text, message):
    with pytest.raises(UserError) as error:
        load(toml(text))
    assert message in str(error.value)


@pytest.mark.parametrize(
    "name, text, message",
    [
        ("BROKERS", "a:1", "unknown variable STREAM_KDE_BROKERS. Did you mean STREAM_KDE_BROKER?"),
        ("PASSWORD", "x", "Did you mean STREAM_KDE_SECURITY_PASSWORD?"),
        ("ZZZ", "", "unknown variable STREAM_KDE_ZZZ."),
        ("PORT", "eighty", "STREAM_KDE_PORT: expected a whole number"),
        ("WORKER_PARTITIONS", "1.5", "STREAM_KDE_WORKER_PARTITIONS: expected a whole number"),
        ("CONFIG", "absent.toml", "cannot read the settings file absent.toml: No such file"),
    ],
)
def test_a_mistake_in_a_variable_is_named(monkeypatch, name, text, message):
    monkeypatch.setenv(f"STREAM_KDE_{name}", text)
    with pytest.raises(UserError) as error:
        load()
    assert message in str(error.value)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_encoding_and_line_end_is_read(toml, encoding, line_end):
    text = '# température\nport = 1\n[streams."météo"]\nbandwidth = 2\n'.replace("\n", line_end)
    settings = load(toml(text.encode(encoding)))
    assert (settings.port, settings.options_for("météo").bandwidth) == (1, 2)


@pytest.mark.parametrize("start", ['"1970-01-02T01:00+01:00"', "1970-01-02T00:00:00Z", "1970-01-02", '"1970-01-02"'])
def test_a_start_is_text_or_one_of_toml_s_own_times(toml, start):
    assert load(toml(f"[worker]\nstart = {start}")).worker.start_time == 86_400


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[worker]\nstart = "newest"', 'start must be "earliest", "latest" or an ISO 8601 time'),
        ("[worker]\nstart = []", "start must be"),
        ("[topics]\nreplication = 0", "replication must be a positive number"),
        ("[topics.config]\nsegment.bytes = 1", 'needs quotes, as in "segment.bytes"'),
        ('[topics.config]\n"cleanup.policy" = "delete"', "cannot set cleanup.policy"),
    ],
)
def test_a_mistake_in_the_start_or_the_topics_is_named(toml, text, message):
    with pytest.raises(UserError, match=message):
        load(toml(text))
