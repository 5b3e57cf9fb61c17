"""A worker's `History`: connected when it is first needed, kept ready, and held to its share of the worker.

With windows on it reads them from the start, whenever the worker has no backlog, so that the first question is as
quick as the next.
"""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable

from aiokafka.errors import KafkaError

from stream_kde.errors import UnavailableError, UserError
from stream_kde.history.answers import History
from stream_kde.history.budget import Pacer
from stream_kde.history.question import QuestionError
from stream_kde.settings import Settings
from stream_kde.worker.stored import deployment

PATIENCE_SECONDS = 45
MOST_AT_ONCE, MOST_WAITING = 2, 30  # questions
PREPARE_SECONDS = 2.0  # between two looks at the topic
# Shares of a core, by whether somebody waits for an answer and whether the worker has a backlog.
_SHARES = {(True, False): 1.0, (True, True): 0.3, (False, False): 0.5, (False, True): 0.02}
_FAILURES = (UserError, KafkaError, OSError)

log = logging.getLogger(__name__)


class Keeper:
    def __init__(self, settings: Settings, busy: Callable[[], bool]) -> None:
        self._settings, self._busy = settings, busy
        self._pacer = Pacer(lambda: _SHARES[self._asking > 0, busy()])
        self._history: History | None = None
        self._connections = contextlib.AsyncExitStack()
        self._connecting = asyncio.Lock()
        self._turns = asyncio.Semaphore(MOST_AT_ONCE)
        self._asking = 0
        self._free = asyncio.Event()
        self._free.set()

    @contextlib.asynccontextmanager
    async def asking(self) -> AsyncIterator[History]:
        """Raises `UnavailableError`, or the `QuestionError` of what is asked."""
        if self._asking >= MOST_AT_ONCE + MOST_WAITING:
            raise UnavailableError(f"this worker has {self._asking} questions in hand, which is the limit; ask again")
        self._asking += 1
        self._free.clear()
        try:
            async with asyncio.timeout(PATIENCE_SECONDS), self._turns:
                yield await self._connected()
        except QuestionError:
            raise
        except TimeoutError:
            raise UnavailableError(
                f"there is no answer after {PATIENCE_SECONDS} s. What has been read is kept, so ask again, or for less"
            ) from None
        except _FAILURES as error:
            raise UnavailableError(self._explain(error)) from error
        finally:
            self._asking -= 1
            if not self._asking:
                self._free.set()

    async def _connected(self) -> History:
        async with self._connecting:
            if self._history is None:
                kafka = await self._connections.enter_async_context(deployment(self._settings))
                self._history = History(kafka, self._pacer)
            return self._history

    def _explain(self, error: Exception) -> str:
        return str(error) if isinstance(error, UserError) else f"Kafka at {self._settings.broker} fails: {error!r}"

    async def keep_ready(self) -> None:
        """Until it is cancelled."""
        has_worked = False
        while True:
            await asyncio.sleep(PREPARE_SECONDS)
            if self._busy():
                continue
            try:
                await (await self._connected()).prepare(self._free.wait)
                has_worked = True
            except _FAILURES as error:
                if has_worked:  # the worker itself reports a broker that is not there at the start
                    log.warning("The windows cannot be read for queries just now: %s", self._explain(error))
                has_worked = False

    async def close(self) -> None:
        await self._connections.aclose()
