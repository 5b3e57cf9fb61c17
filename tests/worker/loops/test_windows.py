"""The audit of the windows topic. test_woken_worker.py has it mend what a former owner wrote."""

import asyncio
import contextlib
from unittest.mock import AsyncMock, Mock

import pytest
from aiokafka import errors

from stream_kde.errors import UserError
from stream_kde.kafka import connection
from stream_kde.settings import load
from stream_kde.worker.loops.windows import WindowLoop
from stream_kde.worker.transport import clients


def test_it_outlasts_any_refusal_but_that_of_a_right(monkeypatch):
    @contextlib.asynccontextmanager
    async def consumer(settings):
        with connection._plain_errors(settings):
            yield Mock()

    monkeypatch.setattr(clients, "consumer", consumer)
    context = Mock(settings=load(worker={"snapshot_interval": 0.01}))
    loop = WindowLoop(context, Mock(shards={0}, progress={}), Mock(), Mock(), Mock(), "w")
    passing = [errors.OffsetOutOfRangeError("w"), None, errors.KafkaConnectionError(), errors.UnknownError()]
    loop._audit = AsyncMock(side_effect=[*passing, errors.TopicAuthorizationFailedError("w")])
    with pytest.raises(UserError, match="lacks the right Read on the topic w"):
        asyncio.run(loop.run())
    assert loop._audit.await_count == 5
