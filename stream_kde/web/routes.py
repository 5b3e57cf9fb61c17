"""The routes."""

from typing import TYPE_CHECKING

from aiohttp import web
from prometheus_client.exposition import choose_encoder

from stream_kde.web.metrics import make_registry
from stream_kde.web.status import Status

if TYPE_CHECKING:
    from stream_kde.settings import Settings


def make_app(settings: "Settings", status: Status) -> web.Application:
    worker = WorkerRoutes(status)
    app = web.Application()
    app.router.add_get("/metrics", worker.metrics)
    app.router.add_get("/healthz", worker.health)
    app.router.add_get("/readyz", worker.readiness)
    return app


class WorkerRoutes:
    """About this worker alone."""

    def __init__(self, status: Status) -> None:
        self._status = status
        self._registry = make_registry(status)

    async def metrics(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(self._registry), headers={"Content-Type": content_type})

    async def health(self, request: web.Request) -> web.Response:
        if self._status.stalled:
            silence = self._status.seconds_since_progress()
            return web.Response(status=503, text=f"stalled: no progress for {silence:.0f} s\n")
        return web.Response(text="ok\n")

    async def readiness(self, request: web.Request) -> web.Response:
        if self._status.ready:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="stalled\n" if self._status.stalled else f"{self._status.phase}\n")
