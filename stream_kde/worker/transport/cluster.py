"""Keeping an eye on Kafka: whether it answers, and whether our topics are still the ones that we started with."""

import asyncio
import logging
import time

from aiokafka import errors

from stream_kde.errors import UserError
from stream_kde.kafka import connection
from stream_kde.settings import Settings
from stream_kde.worker.core.resume import GAP_REMEDY
from stream_kde.worker.status import Problem, Problems
from stream_kde.worker.transport import clients
from stream_kde.worker.transport.metadata import Metadata, describe
from stream_kde.worker.transport.review import Review, review
from stream_kde.worker.transport.topics import prepare

_ANSWER_SECONDS = 10
_REMINDER_SECONDS = 30
_REVIEW_SECONDS = 30
# A broker may be slow to learn of a topic, so one is taken for deleted only after this many answers without it.
_ABSENCES = 10

log = logging.getLogger(__name__)


class Cluster:
    @classmethod
    async def prepared(cls, admin: clients.Admin, settings: Settings, problems: Problems) -> "Cluster":
        """Create the topics that are missing. Raises if a worker cannot run there."""
        (await review(admin, settings)).problems()
        await prepare(admin, settings)
        first = await review(admin, settings)
        changelog = first.names.changelog
        if first.policy_is_hidden(changelog) and await clients.takes_keyless_records(settings, changelog):
            raise UserError(
                f"{changelog} is not compacted, so Kafka would discard the state of quiet streams. Set its "
                "cleanup.policy to compact, and grant this user DescribeConfigs on it so that the policy can be checked"
            )
        return cls(admin, first, problems)

    def __init__(self, admin: clients.Admin, first: Review, problems: Problems) -> None:
        self._admin, self._settings, self._names, self._problems = admin, first.settings, first.names, problems
        self._latest = first.cluster
        self.ids = first.cluster.ids  # as each topic was first seen
        self.reachable = True
        self._remind_at = 0.0
        self._absences = 0
        self._reported: list[Problem] = []
        self._accept(first)

    def _accept(self, latest: Review) -> None:
        # A source that was there and has gone is for `check` to judge.
        found = [each for each in latest.problems() if not (each.code == "missing_source" and each.topic in self.ids)]
        self._problems.renew(self._reported, found)
        self.review, self._reported = latest, found

    async def keep_reviewing(self) -> None:
        """Policies and rights can change at any time, and a missing source can appear."""
        due = time.monotonic() + _REVIEW_SECONDS
        while True:
            await asyncio.sleep(1)
            if self.reachable and (time.monotonic() > due or self._latest.ids.keys() != self.review.cluster.ids.keys()):
                try:
                    self._accept(await review(self._admin, self._settings))
                except errors.KafkaError as error:
                    log.debug("Could not review the topics: %s", error)
                else:
                    due = time.monotonic() + _REVIEW_SECONDS

    def may_be_compacted(self, topic: str) -> bool:
        return "compact" in (self.review.policy(topic) or "compact")

    def holdup(self) -> str | None:
        """A partition that nobody can read or write."""
        for name, topic in self._latest.topics.items():
            if -1 in topic.leaders:
                return f"partition {topic.leaders.index(-1)} of {name} has no leader. Bring its brokers back"
        return None

    async def confirm(self) -> None:
        """Return once Kafka has said that our topics are unchanged."""
        while not await self.check():
            await asyncio.sleep(1)

    async def check(self) -> bool:
        """Whether Kafka says that our topics are unchanged. Raises if one has been deleted."""
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                self._latest = await describe(self._admin, self._names.all)
        except (TimeoutError, errors.KafkaError) as error:
            self._note_outage(error.__cause__)
            return False
        if not self.reachable:
            log.info("Kafka at %s is back.", self._settings.broker)
            self.reachable, self._remind_at = True, 0.0
        return self._is_unchanged(self._latest)

    def _is_unchanged(self, latest: Metadata) -> bool:
        for topic, now in latest.ids.items():
            if self.ids.setdefault(topic, now) != now:
                raise self._deleted(topic, "deleted and created again")
        gone = [topic for topic in self.ids if topic not in latest.topics]
        self._absences = self._absences + 1 if gone else 0
        if self._absences >= _ABSENCES:
            if hidden := [topic for topic in gone if topic in latest.hidden]:
                raise UserError(
                    f"this user has lost the right Describe on the topic {hidden[0]}, which Read and Write include. "
                    f"No event is lost. {connection.ALL_RIGHTS}"
                )
            if deleted := [topic for topic in gone if topic in latest.absent]:
                raise self._deleted(deleted[0], "deleted")
        return not gone

    def _note_outage(self, cause: BaseException | None) -> None:
        self.reachable = False
        if time.monotonic() > self._remind_at:
            self._remind_at = time.monotonic() + _REMINDER_SECONDS
            address = self._settings.broker
            why = cause and connection.explain(cause, address, self._settings.security)
            if why is None or isinstance(why, connection.UnreachableError):
                why = UserError(f"cannot reach Kafka at {address}")
            log.warning("%s. No event is lost. Trying again until it answers.", why)

    def _deleted(self, topic: str, how: str) -> UserError:
        remedy = f"Events may be lost. {GAP_REMEDY}" if topic in self._names.sources else "Start the worker again"
        return UserError(f"the topic {topic} was {how} while the worker was running. {remedy}")
