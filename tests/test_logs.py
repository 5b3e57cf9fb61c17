import json
import logging
import sys

from stream_kde import logs
from tests.support.processes import run_cli

FORGERY = "x\n2030-01-01T00:00:00.000Z ERROR   forged\r\x1b[2J\u2028\u202e é"


def failure():
    try:
        raise ValueError(FORGERY)
    except ValueError:
        return logging.LogRecord("stream_kde.worker", logging.ERROR, "", 0, "stream %s", (FORGERY,), sys.exc_info())


def test_users_text_cannot_start_a_line_or_steer_the_terminal():
    first, *traceback = logs.TextFormatter().format(failure()).splitlines()
    assert first.endswith(r"ERROR   stream x\n2030-01-01T00:00:00.000Z ERROR   forged\r\x1b[2J\u2028\u202e é")
    assert traceback[0] == "  | Traceback (most recent call last):"
    assert all(line.startswith("  | ") and line.isprintable() for line in traceback)


def test_a_json_record_is_one_line_with_the_text_intact():
    (line,) = logs.JsonFormatter().format(failure()).splitlines()
    entry = json.loads(line)
    assert (entry["level"], entry["logger"], entry["message"]) == ("error", "stream_kde.worker", f"stream {FORGERY}")
    assert "ValueError" in entry["exception"]


def test_a_workers_whole_output_is_json_on_request(start_worker):
    worker = start_worker("--log-format", "json", "--log-level", "debug")
    assert worker.stop() == 0
    entries = [json.loads(line) for line in worker.output().splitlines()]
    assert {"stream_kde", "faust"} <= {entry["logger"].partition(".")[0] for entry in entries}


def test_a_commands_error_is_json_too(tmp_path):
    variables = {"STREAM_KDE_LOG_FORMAT": "json", "STREAM_KDE_SECURITY_CA_FILE": tmp_path / "absent.pem"}
    result = run_cli("demo", "--producers-only", env=variables)
    assert result.returncode == 1
    assert "there is no file" in json.loads(result.stderr)["message"]
