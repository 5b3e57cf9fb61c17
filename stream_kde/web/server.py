"""The HTTP server. It has a thread and an event loop of its own, so it answers while the worker is busy or stuck."""

import asyncio
import functools
import os
import socket
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from stream_kde.errors import UserError
from stream_kde.settings import Settings
from stream_kde.web.gate import Gate
from stream_kde.web.routes import make_app
from stream_kde.worker.status import Status

SHUTDOWN_SECONDS = 1.0


@asynccontextmanager
async def serve(settings: Settings, status: Status) -> AsyncIterator[str]:
    """Serve on the settings' host and port for the length of the block. Yields the dashboard's address."""
    app = make_app(settings, status)
    listener = _listen(settings.host, settings.port)
    loop = asyncio.new_event_loop()
    stop = asyncio.Event()

    def run() -> None:
        with listener, asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(_serve_until(stop, app, listener))

    host, port = listener.getsockname()[:2]
    thread = threading.Thread(target=run, name="web", daemon=True)
    thread.start()
    try:
        yield f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
    finally:
        loop.call_soon_threadsafe(stop.set)
        await asyncio.to_thread(thread.join, 5 * SHUTDOWN_SECONDS)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise UserError(f"Cannot serve HTTP on {host}:{port}: {cause}. Choose another --port or --host.") from error


async def _serve_until(stop: asyncio.Event, app: web.Application, listener: socket.socket) -> None:
    gate = Gate()
    app.middlewares.insert(0, gate.middleware)
    runner = web.AppRunner(app, shutdown_timeout=SHUTDOWN_SECONDS)
    await runner.setup()
    assert runner.server is not None
    try:
        connect = functools.partial(gate.connection, runner.server)
        server = await asyncio.get_running_loop().create_server(connect, sock=listener)
        await stop.wait()
        server.close()
    finally:
        await runner.cleanup()
