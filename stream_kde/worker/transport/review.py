"""Whether the cluster's topics and this user's rights are fit for a worker. It changes nothing."""

import enum
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from aiokafka.admin import AIOKafkaAdminClient

from stream_kde.errors import UserError
from stream_kde.kafka.names import TopicNames, observations
from stream_kde.kafka.topics import is_mock
from stream_kde.settings import Settings
from stream_kde.settings.topics import usual_replication
from stream_kde.worker.status import Problem
from stream_kde.worker.transport import metadata
from stream_kde.worker.transport.topics import LARGEST_RECORD, retention_ms

_LEAST_RECORD_LIMIT = 1_000_000  # for state and snapshots


class Level(enum.IntEnum):
    ADVICE = 1
    RISK = 2  # a worker runs, but may come to fail or miscount
    FATAL = 3


class Finding(NamedTuple):
    level: Level
    problem: Problem


def _finding(level: Level, code: str, topic: str, message: str) -> Finding:
    return Finding(level, Problem(code, topic, message))


async def review(admin: AIOKafkaAdminClient, settings: Settings) -> "Review":
    names = TopicNames.of(settings)
    cluster = await metadata.describe(admin, names.all, rights=True)
    if is_mock(cluster.cluster_id):
        return Review(settings, names, cluster, {}, True)
    configs = await metadata.configs(admin, list(cluster.topics))
    return Review(settings, names, cluster, configs, await metadata.may_join(admin, settings.prefix))


@dataclass(frozen=True)
class Review:
    settings: Settings
    names: TopicNames
    cluster: metadata.Metadata
    configs: dict[str, dict[str, str]]  # of the topics for which Kafka gives it
    may_join: bool

    def policy(self, topic: str) -> str | None:
        return self.configs.get(topic, {}).get("cleanup.policy")

    def policy_is_hidden(self, topic: str) -> bool:
        return topic in self.cluster.topics and self.policy(topic) is None and not is_mock(self.cluster.cluster_id)

    def largest_record(self, topic: str) -> int:
        return min(int(self.configs.get(topic, {}).get("max.message.bytes", LARGEST_RECORD)), LARGEST_RECORD)

    def findings(self) -> list[Finding]:
        return [*self._rights(), *self._missing_sources(), *self._widths(), *self._policies(), *self._durability()]

    def problems(self) -> list[Problem]:
        """What a worker can live with. Raises with all that it cannot."""
        findings = self.findings()
        if fatal := [problem.message for level, problem in findings if level is Level.FATAL]:
            raise UserError(".\n".join(fatal))
        return [problem for _, problem in findings]

    def _rights(self) -> Iterator[Finding]:
        names = self.names
        needed = dict.fromkeys(names.sources, ("Read", "DescribeConfigs")) | {
            names.changelog: ("Read", "Write", "DescribeConfigs"),
            names.snapshots: ("Read", "Write", "DescribeConfigs"),
            names.relay: ("Read", "Write"),
            names.commands: ("Read",),
            names.rejected: ("Write",),
        }
        if names.windows:
            needed[names.windows] = ("Read", "Write")
        # A worker can start without these. It stops at its first bad record, or once it has a peer.
        not_at_once = {(names.rejected, "Write"), (names.relay, "Write")}
        for topic, rights in needed.items():
            granted = self.cluster.rights.get(topic)
            if granted is not None and (missing := [right for right in rights if right not in granted]):
                can_wait = granted and all(
                    right == "DescribeConfigs" or (topic, right) in not_at_once for right in missing
                )
                named = f"rights {', '.join(missing[:-1])} and {missing[-1]}" if missing[1:] else f"right {missing[0]}"
                message = f"This user lacks the {named} on the topic {topic}"
                yield _finding(Level.RISK if can_wait else Level.FATAL, "missing_right", topic, message)
        if not self.may_join:
            message = f"This user lacks the right Read on the group {self.settings.prefix}"
            yield _finding(Level.FATAL, "missing_right", "", message)

    def _missing_sources(self) -> Iterator[Finding]:
        for topic in self.names.sources:
            if topic in self.cluster.absent and topic != observations(self.settings.prefix):
                message = (
                    f"The source topic {topic} does not exist. Check its name in events.topics, or create it. "
                    "A worker reads it as soon as it is there"
                )
                yield Finding(Level.RISK, Problem("missing_source", topic, message, miscounts=True))

    def _widths(self) -> Iterator[Finding]:
        widths = {name: len(topic.leaders) for name, topic in self.cluster.topics.items()}
        changelog = self.names.changelog
        for topic in filter(None, (self.names.commands, self.names.relay, self.names.windows)):
            if topic in widths and changelog in widths and widths[topic] != widths[changelog]:
                message = (
                    f"{topic} has {widths[topic]} partitions, but needs as many as {changelog}, which has "
                    f"{widths[changelog]}. Stop the workers, delete {topic} and start them again"
                )
                yield _finding(Level.FATAL, "wrong_width", topic, message)

    def _policies(self) -> Iterator[Finding]:
        names = self.names
        for topic in self.cluster.topics:
            policy, of_state = self.policy(topic), topic in (names.changelog, names.snapshots)
            if policy is None:
                if self.policy_is_hidden(topic) and (of_state or topic in names.sources):
                    right = "compact" if of_state else "delete"
                    message = (
                        f"Cannot read the cleanup.policy of {topic}. Unless it is {right}, Kafka may discard what is "
                        "needed. Grant this user DescribeConfigs on it"
                    )
                    yield _finding(Level.RISK, "unknown_policy", topic, message)
            elif topic == names.windows:
                yield from self._history(topic, policy)
            elif of_state and policy != "compact":
                level, what = (Level.FATAL, "state") if topic == names.changelog else (Level.RISK, "snapshots")
                message = (
                    f"{topic} has cleanup.policy={policy}, under which Kafka would discard the {what} of quiet "
                    "streams. Set it to compact"
                )
                yield _finding(level, "not_compacted", topic, message)
            elif topic in names.sources and "compact" in policy:
                message = (
                    f"The source topic {topic} is compacted, so Kafka discards all but the last event of each key, "
                    "read or not. Counts will be too low if the workers fall behind. Set its cleanup.policy to delete"
                )
                yield _finding(Level.RISK, "compacted_source", topic, message)
            elif not of_state and "compact" in policy:
                message = f"{topic} is compacted, so it refuses records without a key. Set its cleanup.policy to delete"
                yield _finding(Level.RISK, "compacted", topic, message)
            if topic in (names.changelog, names.snapshots, names.relay):
                yield from self._record_limit(topic)

    def _history(self, topic: str, policy: str) -> Iterator[Finding]:
        if "compact" not in policy:
            message = (
                f"{topic} is not compacted, so it grows and queries slow. Set its cleanup.policy to compact,delete"
            )
            yield _finding(Level.RISK, "not_compacted", topic, message)
        options, retention = self.settings.windows.options, int(self.configs[topic].get("retention.ms", -1))
        if options and "delete" in policy and 0 <= retention < retention_ms(options):
            message = (
                f"{topic} has retention.ms={retention}, so Kafka discards windows sooner than windows.keep says. "
                f"Set it to {retention_ms(options)}"
            )
            yield _finding(Level.RISK, "short_retention", topic, message)

    def _record_limit(self, topic: str) -> Iterator[Finding]:
        if (limit := self.largest_record(topic)) < _LEAST_RECORD_LIMIT:
            message = f"{topic} has max.message.bytes={limit}, so it may refuse a write. Set it to {LARGEST_RECORD}"
            yield _finding(Level.RISK, "small_record_limit", topic, message)

    def _durability(self) -> Iterator[Finding]:
        wanted = self.settings.topics.replication or usual_replication(self.cluster.brokers)
        for name, topic in self.cluster.topics.items():
            config = self.configs.get(name, {})
            if topic.replicas < (needed := max(wanted, int(config.get("min.insync.replicas", 1)))):
                message = (
                    f"{name} has too few replicas: {topic.replicas}, where it should have {needed}. The loss of a "
                    "broker could stop every stream, or lose data. Add replicas with kafka-reassign-partitions"
                )
                yield _finding(Level.ADVICE, "too_few_replicas", name, message)
            if config.get("unclean.leader.election.enable") == "true" and topic.replicas > 1:
                message = f"{name} has unclean.leader.election.enable=true, so Kafka may lose confirmed records"
                yield _finding(Level.ADVICE, "unclean_election", name, message)
