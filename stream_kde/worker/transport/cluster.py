"""Keeping an eye on Kafka: whether it answers, and whether our topics are still the ones that we started with."""

import asyncio
import logging
import time

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient

from stream_kde.errors import UserError
from stream_kde.kafka.names import TopicNames
from stream_kde.worker.core.resume import GAP_REMEDY
from stream_kde.worker.transport.topic_ids import topic_ids

_ANSWER_SECONDS = 10
_REMINDER_SECONDS = 30
# A broker may be slow to learn of a topic, so one is taken for deleted only after this many answers without it.
_ABSENCES = 10

log = logging.getLogger(__name__)


class Cluster:
    def __init__(self, admin: AIOKafkaAdminClient, address: str, names: TopicNames, ids: dict[str, str | None]) -> None:
        self._admin, self._address, self._names = admin, address, names
        self.ids = ids
        self.reachable = True
        self._remind_at = 0.0
        self._absences = 0

    async def confirm(self) -> None:
        """Return once Kafka has said that our topics are unchanged."""
        while not await self.check():
            await asyncio.sleep(1)

    async def check(self) -> bool:
        """Whether Kafka says that our topics are unchanged. Raises if one has been deleted."""
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                ids = await topic_ids(self._admin, self._names.all)
        except (TimeoutError, OSError, errors.KafkaError):
            self._note(reachable=False)
            return False
        self._note(reachable=True)
        self._absences = 0 if len(ids) == len(self._names.all) else self._absences + 1
        for topic in self._names.all:
            if topic in ids and self.ids.setdefault(topic, ids[topic]) != ids[topic]:
                raise self._deleted(topic, "deleted and created again")
            if topic not in ids and self._absences >= _ABSENCES:
                raise self._deleted(topic, "deleted")
        return not self._absences

    def _note(self, reachable: bool) -> None:
        if reachable and not self.reachable:
            log.info("Kafka at %s is back.", self._address)
            self._remind_at = 0.0
        elif not reachable and time.monotonic() > self._remind_at:
            log.warning("cannot reach Kafka at %s. No event is lost. Trying again until it answers.", self._address)
            self._remind_at = time.monotonic() + _REMINDER_SECONDS
        self.reachable = reachable

    def _deleted(self, topic: str, how: str) -> UserError:
        remedy = f"Events may be lost. {GAP_REMEDY}" if topic in self._names.sources else "Start the worker again"
        return UserError(f"the topic {topic} was {how} while the worker was running. {remedy}")
