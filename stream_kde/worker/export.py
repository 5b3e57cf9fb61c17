"""The streams' stored estimates as files, which `StreamKDE.from_bytes` opens."""

import asyncio
import hashlib
import logging
import re
from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path
from urllib.parse import quote

from stream_kde.errors import UserError
from stream_kde.settings import Settings
from stream_kde.worker.core.partial import Streams, combined
from stream_kde.worker.stored import deployment

SUFFIX = ".kde"
_LONGEST_STEM = 200  # file systems allow 255 bytes
_HASH_DIGITS = 12
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)

log = logging.getLogger(__name__)


def export(settings: Settings, pattern: str, folder: Path) -> dict[str, Path]:
    """Write each stream that fits the pattern, and return its file."""
    streams = {
        stream: [partials[source] for source in sorted(partials) if not partials[source].deleted]
        for stream, partials in sorted(asyncio.run(_stored(settings, pattern)).items())
    }
    files = {stream: folder / name for stream, name in file_names(filter(streams.get, streams)).items()}
    if not files:
        raise UserError(f"no stream with the prefix {settings.prefix!r} fits {pattern!r}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for stream, path in files.items():
            whole, left_out = combined(streams.pop(stream), settings.options_for(stream))
            if left_out:
                events = sum(estimator.count for estimator in left_out)
                log.warning("The file of %r leaves out %d events under other estimator settings.", stream, events)
            path.write_bytes(whole.to_bytes())
    except OSError as error:
        raise UserError(f"cannot write to {error.filename or folder}: {error.strerror}") from None
    return files


async def _stored(settings: Settings, pattern: str) -> Streams:
    async with deployment(settings) as workers:
        workers.require(workers.names.changelog)
        if not await workers.caught_up():
            log.warning("The workers may not have stored every event. This is the state at their last checkpoint.")
        return (await workers.state(lambda stream: stream == pattern or fnmatchcase(stream, pattern))).streams


def file_names(streams: Iterable[str]) -> dict[str, str]:
    """Percent-encoded names. One that is too long, or differs from another only in case, ends in a hash as well."""
    stems = {stream: _stem(stream) for stream in streams}
    alike = Counter(stem.lower() for stem in stems.values())
    for stream, stem in stems.items():
        if len(stem) > _LONGEST_STEM or alike[stem.lower()] > 1:
            stems[stream] = f"{stem[:_LONGEST_STEM]}+{hashlib.sha256(stream.encode()).hexdigest()[:_HASH_DIGITS]}"
    return {stream: stem + SUFFIX for stream, stem in stems.items()}


def _stem(stream: str) -> str:
    """It cannot leave the folder, hide, pass for an option or name a device."""
    stem = quote(stream, safe="")
    return f"%{ord(stem[0]):02X}{stem[1:]}" if stem[0] in ".-~" or _WINDOWS_DEVICE.match(stem) else stem
