"""The routes: this worker's health and metrics, every worker's streams, and the dashboard's files."""

import time
from collections.abc import Awaitable, Callable
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import msgspec
from aiohttp import web

from stream_kde.errors import UnavailableError
from stream_kde.formats import snapshots
from stream_kde.plots.framing import Choices
from stream_kde.settings import Settings
from stream_kde.web import exposition
from stream_kde.web.catalogue import Catalogue
from stream_kde.web.history_routes import add_history_routes
from stream_kde.web.metrics import make_registry
from stream_kde.web.view import view_of
from stream_kde.worker.status import Status

# The page may load nothing from elsewhere and run no inline script, whatever a stream's name holds.
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; object-src 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
USUAL_CHARACTERS = 150  # across a chart

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def make_app(settings: Settings, status: Status) -> web.Application:
    worker = WorkerRoutes(settings, status)
    streams = StreamRoutes(Catalogue(settings, busy=lambda: status.behind))
    app = web.Application(middlewares=[_explain_unavailable])
    app.on_response_prepare.append(_add_headers)
    app.on_cleanup.append(streams.close)
    app.router.add_get("/metrics", worker.metrics)
    app.router.add_get("/healthz", worker.health)
    app.router.add_get("/readyz", worker.readiness)
    app.router.add_get("/api/status", worker.summary)
    app.router.add_get("/api/view", streams.view)
    app.router.add_get("/api/streams", streams.listing)
    app.router.add_get(r"/api/streams/{stream:[\s\S]*}", streams.snapshot)
    add_history_routes(app, settings, status)
    for file in (files(__package__) / "static").iterdir():
        if media_type := MEDIA_TYPES.get(PurePath(file.name).suffix):
            path = "/" if file.name == "index.html" else f"/static/{file.name}"
            app.router.add_get(path, _constant(file.read_bytes(), media_type))
    return app


class WorkerRoutes:
    """About this worker alone."""

    def __init__(self, settings: Settings, status: Status) -> None:
        self._prefix = settings.prefix
        self._status = status
        self._registry = make_registry(status)

    async def metrics(self, request: web.Request) -> web.Response:
        body, content_type = exposition.encode(self._registry, request.headers.get("Accept", ""))
        return web.Response(body=body, headers={"Content-Type": content_type})

    async def health(self, request: web.Request) -> web.Response:
        if self._status.stalled:
            silence = self._status.seconds_since_progress()
            return web.Response(status=503, text=f"stalled: no progress for {silence:.0f} s\n")
        return web.Response(text="ok\n")

    async def readiness(self, request: web.Request) -> web.Response:
        if self._status.ready:
            return web.Response(text="ok\n")
        causes = [problem.message for problem in self._status.problems.current() if problem.miscounts]
        return web.Response(status=503, text="".join(f"{line}\n" for line in [self._status.state, *causes]))

    async def summary(self, request: web.Request) -> web.Response:
        status = self._status
        return _json(
            {
                "time": time.time(),
                "prefix": self._prefix,
                "state": status.state,
                "lag": sum(status.lag.copy().values()),
                "rejected": {reason: count for reason, count in dict(status.rejected).items() if count},
                "problems": [problem.message for problem in status.problems.current()],
            }
        )


class StreamRoutes:
    """About the streams of all workers."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue

    async def listing(self, request: web.Request) -> web.Response:
        offset, limit = _whole_number(request, "offset"), _whole_number(request, "limit")
        search, drifting = request.query.get("search", ""), request.query.get("drifting") == "true"
        return _json((await self._catalogue.index()).listing(search, drifting, offset or 0, limit))

    async def snapshot(self, request: web.Request) -> web.Response:
        # Clients rewrite a path that holds "." or "..", so the name may come as a parameter instead.
        stream = request.match_info["stream"] or request.query.get("stream")
        if not stream:
            return await self.listing(request)
        if snapshot := await self._catalogue.snapshot(stream):
            return web.Response(body=snapshot, content_type="application/json")
        return _json({"error": "no such stream", "stream": stream}, status=404)

    async def view(self, request: web.Request) -> web.Response:
        """The page's own route, which changes with the page."""
        stream = request.query.get("stream", "")
        if not (published := await self._catalogue.snapshot(stream)):
            return _json({"error": "no such stream", "stream": stream}, status=404)
        chosen = {name: text == "true" for name, text in request.query.items()}
        choices = Choices(chosen.get("log_x"), chosen.get("whole", False), chosen.get("was_log", False))
        characters = _whole_number(request, "characters") or USUAL_CHARACTERS
        try:
            return _json(view_of(snapshots.decode(published), characters, choices, chosen.get("log_y", False)))
        except (
            ValueError,
            ArithmeticError,
            LookupError,
            msgspec.DecodeError,
        ) as error:  # anyone can write to the topic
            raise UnavailableError(f"this stream's snapshot cannot be drawn ({error})") from error

    async def close(self, app: web.Application) -> None:
        await self._catalogue.close()


def _json(body: Any, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(body), status=status, content_type="application/json")


def _whole_number(request: web.Request, name: str) -> int | None:
    text = request.query.get(name)
    if text is not None and not (text.isdecimal() and len(text) < 16):
        error = msgspec.json.encode({"error": f"{name} must be a whole number, 0 or more"})
        raise web.HTTPBadRequest(text=error.decode(), content_type="application/json")
    return None if text is None else int(text)


def _constant(body: bytes, media_type: str) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=media_type, charset="utf-8")

    return handle


@web.middleware
async def _explain_unavailable(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except UnavailableError as error:
        return _json({"error": str(error)}, status=503)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
