"""A bound on the server's connections, so that clients which never finish a request cannot lock the others out."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import web
from aiohttp.http import HttpProcessingError

MOST_CONNECTIONS = 256  # well within the 1,024 files that a process is commonly allowed
FIRST_REQUEST_SECONDS = 10
NEXT_REQUEST_SECONDS = 30  # to take an answer and send another request

log = logging.getLogger(__name__)
# A client's malformed request gets a 400, and would otherwise cost a traceback.
log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


class Gate:
    """It closes a connection whose request is overdue. Of too many, the one that has waited longest goes."""

    def __init__(self) -> None:
        self._open: set[web.RequestHandler] = set()
        self._waiting: dict[web.RequestHandler, asyncio.TimerHandle] = {}  # oldest first

    def connection(self, server: web.Server) -> web.RequestHandler:
        options: dict[str, Any] = {"loop": asyncio.get_running_loop(), "access_log": None, "logger": log}
        connection = _Connection(server, **options)
        connection.gate = self
        return connection

    def opened(self, connection: web.RequestHandler) -> None:
        self._open.add(connection)
        self._wait(connection, FIRST_REQUEST_SECONDS)
        if len(self._open) > MOST_CONNECTIONS:
            self._close(next(iter(self._waiting)))

    def closed(self, connection: web.RequestHandler) -> None:
        self._open.discard(connection)
        self._stop_waiting(connection)

    def _wait(self, connection: web.RequestHandler, seconds: float) -> None:
        if connection in self._open:
            self._waiting[connection] = asyncio.get_running_loop().call_later(seconds, self._close, connection)

    def _stop_waiting(self, connection: web.RequestHandler) -> None:
        if timer := self._waiting.pop(connection, None):
            timer.cancel()

    def _close(self, connection: web.RequestHandler) -> None:
        self.closed(connection)
        if connection.transport is not None:
            connection.transport.abort()

    @web.middleware
    async def middleware(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        self._stop_waiting(request.protocol)
        try:
            return await handler(request)
        finally:
            self._wait(request.protocol, NEXT_REQUEST_SECONDS)


class _Connection(web.RequestHandler):
    gate: Gate

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self.gate.opened(self)

    def connection_lost(self, exc: BaseException | None) -> None:
        self.gate.closed(self)
        super().connection_lost(exc)
