"""The routes about time and about many streams: /api/windows and /api/query, and the two that the page draws from."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import replace
from typing import Any

import msgspec
from aiohttp import web

from stream_kde.formats.windows import record_of
from stream_kde.history import question
from stream_kde.history.answers import WINDOWS_ARE_OFF, History
from stream_kde.history.keeper import Keeper
from stream_kde.history.question import Figures, NoStreamError, QuestionError, Selection, exactly
from stream_kde.settings import Settings
from stream_kde.web import history_view
from stream_kde.windows.timeline import Window
from stream_kde.worker.status import Status

_PARAMETERS = {"stream", "from", "to", "quantile"}


def add_history_routes(app: web.Application, settings: Settings, status: Status) -> None:
    routes = HistoryRoutes(settings, Keeper(settings, busy=lambda: status.behind))
    app.cleanup_ctx.append(routes.running)
    for name in ("query", "windows", "heat", "comparison"):
        app.router.add_get(f"/api/{name}", _as_json(getattr(routes, name)))


class HistoryRoutes:
    def __init__(self, settings: Settings, keeper: Keeper) -> None:
        self._settings, self._keeper = settings, keeper
        self._has_windows = settings.windows.options is not None

    async def running(self, app: web.Application) -> AsyncIterator[None]:
        preparing = asyncio.create_task(self._keeper.keep_ready() if self._has_windows else asyncio.sleep(0))
        yield
        preparing.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await preparing
        await self._keeper.close()

    async def query(self, request: web.Request) -> Any:
        _refuse_others(request, {*_PARAMETERS, "at"})
        selection, figures = self._selection(request), self._figures(request)
        async with self._keeper.asking() as history:
            return (await history.total(selection)).answer(figures)

    async def windows(self, request: web.Request) -> Any:
        _refuse_others(request, {*_PARAMETERS, "step", "cells"})
        if not self._has_windows:
            raise QuestionError("windows are off: set windows.size")
        selection, quantiles = self._selection(request), self._figures(request).quantiles
        step = question.duration("step", text) if (text := request.query.get("step")) else None

        def row(window: Window) -> msgspec.Raw:
            fields = msgspec.structs.asdict(record_of(selection.pattern, window, quantiles))
            if request.query.get("cells") != "true":
                del fields["cells"]
            return msgspec.Raw(msgspec.json.encode(fields))

        async with self._keeper.asking() as history:
            return {"windows": await history.windows(await _name_first(history, selection), step, row)}

    async def heat(self, request: web.Request) -> Any:
        """The page's own route, which changes with the page. `last` ends at the stream's latest window."""
        if not self._has_windows:
            return {"off": True}
        selection = self._selection(request)
        last = question.duration("last", text) if (text := request.query.get("last")) else None
        async with self._keeper.asking() as history:
            if (extent := await history.extent(exactly(selection.pattern), time.time())) is None:
                return {"empty": True}
            frame = history_view.time_frame(selection, last, extent)
            shown = Selection(exactly(selection.pattern), frame.start, frame.end)
            columns = await history.windows(shown, frame.step, lambda window: window)
            return await history_view.heat_view(columns, frame, history.pacer)

    async def comparison(self, request: web.Request) -> Any:
        """The page's own, too. The second side is named by `other`, `other_from` and `other_to`."""
        own, other = self._selection(request), self._selection(request, "other", "other_")
        async with self._keeper.asking() as history:
            totals = [await history.total(replace(own, pattern=exactly(own.pattern)), wait=False)]
            totals.append(await history.total(await _name_first(history, other), wait=False))
            return history_view.comparison_view(*totals)

    def _selection(self, request: web.Request, name: str = "stream", prefix: str = "") -> Selection:
        given = request.query
        selection = Selection.parse(given.get(name, ""), given.get(f"{prefix}from"), given.get(f"{prefix}to"))
        if not (selection.is_all_time or self._has_windows):
            raise QuestionError(WINDOWS_ARE_OFF)
        return selection

    def _figures(self, request: web.Request) -> Figures:
        return Figures.parse(request.query.getall("quantile", []), request.query.getall("at", []), self._settings)


async def _name_first(history: History, selection: Selection) -> Selection:
    """A stream whose name looks like a pattern can still be had alone."""
    is_name = await history.has_windows(selection.pattern)
    return replace(selection, pattern=exactly(selection.pattern)) if is_name else selection


def _refuse_others(request: web.Request, known: set[str]) -> None:
    """A misspelt `from` would otherwise give a confident answer about all time."""
    if unknown := set(request.query) - known:
        raise QuestionError(f"there is no parameter {min(unknown)!r:.40}; there are {', '.join(sorted(known))}")


def _as_json(route: Callable[[web.Request], Awaitable[Any]]) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def handle(request: web.Request) -> web.Response:
        try:
            status, body = 200, await route(request)
        except QuestionError as error:
            status, body = 404 if isinstance(error, NoStreamError) else 400, {"error": str(error)}
        return web.Response(body=msgspec.json.encode(body), status=status, content_type="application/json")

    return handle
