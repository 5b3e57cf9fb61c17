import asyncio
from unittest.mock import AsyncMock, Mock

import pytest

from stream_kde.worker.core.records import TopicPartition
from stream_kde.worker.loops.resuming import OvertakenError, Resuming
from tests.worker.core.rig import CHANGELOG, Rig


def test_an_owner_does_not_read_if_another_has_written_since_its_recovery():
    rig = Rig()
    state = rig.start().state
    ends = AsyncMock(side_effect=lambda _: {TopicPartition(CHANGELOG, 1): rig.changelog_end(1)})
    resuming = Resuming(Mock(transport=Mock(ends=ends)), state, [1], [], [])
    asyncio.run(resuming.check_not_overtaken())
    rig.start()
    with pytest.raises(OvertakenError, match="partition 1 of kde.changelog"):
        asyncio.run(resuming.check_not_overtaken())
