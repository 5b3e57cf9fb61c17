import asyncio
from unittest.mock import AsyncMock

import pytest

from stream_kde.history import keeper
from stream_kde.settings import load


def test_the_topic_is_followed_only_while_there_is_no_backlog(monkeypatch):
    monkeypatch.setattr(keeper, "PREPARE_SECONDS", 0)
    backlog = iter([True, True, False, True, False])
    kept = keeper.Keeper(load(), busy=lambda: next(backlog))
    kept._history = history = AsyncMock(**{"prepare.side_effect": [None, asyncio.CancelledError]})
    with pytest.raises(asyncio.CancelledError):
        asyncio.run(kept.keep_ready())
    assert history.prepare.await_count == 2 and not list(backlog)
