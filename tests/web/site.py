"""The web part on its own: a server in this process, and snapshots put on the topic as any worker would."""

import asyncio
import contextlib
import json
from concurrent.futures import ThreadPoolExecutor

from stream_kde.formats import snapshots
from stream_kde.settings import Settings
from stream_kde.web.server import serve
from stream_kde.worker.status import Status
from tests.support.kafka import send
from tests.support.processes import http_get
from tests.web.shapes import snapshot_of


class Site(contextlib.ExitStack):
    def __init__(self, stall_timeout=600, **settings):
        super().__init__()
        self.settings = Settings(**{"port": 0, **settings})
        self.status = Status(self.settings.metrics, stall_timeout)
        self.status.phase = "running"
        self.topic = f"{self.settings.prefix}.snapshots"
        server = serve(self.settings, self.status)
        self.url = _run(server.__aenter__()).rstrip("/")
        self.callback(lambda: _run(server.__aexit__(None, None, None)))

    def get(self, path):
        return http_get(self.url + path)

    def json(self, path):
        status, text = self.get(path)
        assert status == 200, text
        return json.loads(text)

    def publish(self, *records):
        """Each record is a stream's name, its snapshot or None for a tombstone, and perhaps a partition."""
        encoded = [(name, snapshot and snapshots.encode(name, snapshot), *rest) for name, snapshot, *rest in records]
        send(self.settings.broker, self.topic, encoded)


def counting(count):
    """A small snapshot that can be told from others by its count."""
    return snapshot_of("all missing") | {"count": count}


def _run(step):
    """Run a coroutine on another thread, since Playwright keeps an event loop running on this one."""

    def run():
        with contextlib.closing(asyncio.new_event_loop()) as loop:
            return loop.run_until_complete(step)

    with ThreadPoolExecutor() as pool:
        return pool.submit(run).result()
