"""Logs on standard error, one record a line: readable, or JSON."""

import json
import logging
import sys
from datetime import UTC, datetime


def printable(text: str) -> str:
    """The text with line breaks, terminal escapes and other invisible characters spelled out."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


class TextFormatter(logging.Formatter):
    """Only a record's first line starts at the margin, so no text in a message can pass for another record."""

    def format(self, record: logging.LogRecord) -> str:
        origin = "" if record.name.startswith("stream_kde") else f"{record.name}: "
        lines = [f"{_time(record)} {record.levelname:<7} {origin}{record.getMessage()}"]
        if record.exc_info:
            lines += [f"  | {line}" for line in self.formatException(record.exc_info).split("\n")]
        return "\n".join(map(printable, lines))


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def configure(log_format: str = "text", level: str = "info") -> None:
    """Send all logs and warnings to standard error. Libraries speak only of trouble, unless the level is debug."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter() if log_format == "json" else TextFormatter())
    ours = logging.getLevelNamesMapping()[level.upper()]
    # Never debug for libraries: aiokafka would print its SASL requests, with the password.
    theirs = logging.INFO if level == "debug" else max(ours, logging.WARNING)
    logging.basicConfig(handlers=[handler], level=theirs, force=True)
    logging.captureWarnings(True)
    logging.getLogger("stream_kde").setLevel(ours)
    # aiokafka logs an error for each retry, many a second in an outage, which our own messages say once and plainly.
    logging.getLogger("aiokafka").setLevel(theirs if level == "debug" else logging.CRITICAL)


def is_json() -> bool:
    return any(isinstance(handler.formatter, JsonFormatter) for handler in logging.getLogger().handlers)


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
