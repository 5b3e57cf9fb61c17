"""The audit of the windows topic. The fault harness has it mend what a woken worker wrote."""

import asyncio
import contextlib
from unittest.mock import AsyncMock, Mock

import pytest
from aiokafka import errors

from stream_kde.errors import UserError
from stream_kde.kafka import connection
from stream_kde.settings import load
from stream_kde.worker.core.state import State
from stream_kde.worker.loops.windows import WindowLoop
from stream_kde.worker.transport import clients


def test_it_outlasts_any_refusal_but_that_of_a_right(monkeypatch):
    @contextlib.asynccontextmanager
    async def consumer(settings):
        with connection._plain_errors(settings):
            yield Mock()

    monkeypatch.setattr(clients, "consumer", consumer)
    loop = WindowLoop(Mock(settings=load(worker={"snapshot_interval": 0.01})), State(), Mock(), Mock(), "w", [0])
    passing = [errors.OffsetOutOfRangeError("w"), None, errors.KafkaConnectionError(), errors.UnknownError()]
    loop._audit = AsyncMock(side_effect=[*passing, errors.TopicAuthorizationFailedError("w")])
    with pytest.raises(UserError, match="lacks the right Read on the topic w"):
        asyncio.run(loop.run())
    assert loop._audit.await_count == 5
