"""The steps of the check: settings, connection, rights, topics and stored state, then the latest records."""

import asyncio
import contextlib
from collections.abc import Iterator

from aiokafka import TopicPartition as KafkaPartition
from aiokafka import errors

from stream_kde.errors import UserError
from stream_kde.formats.events import Decoder
from stream_kde.kafka import connection, topics
from stream_kde.kafka.names import TopicNames
from stream_kde.settings import Settings
from stream_kde.worker.check.records import check_records
from stream_kde.worker.check.report import Report, counted
from stream_kde.worker.core.definition import Definition
from stream_kde.worker.core.resume import Log, resume
from stream_kde.worker.stored import Deployment, deployment
from stream_kde.worker.transport.metadata import broker_config
from stream_kde.worker.transport.review import Finding, Level, Review, review
from stream_kde.worker.transport.topics import plan


async def check(settings: Settings, report: Report) -> None:
    with _reported(settings, report):
        report.section("Settings")
        names, decoder = TopicNames.of(settings), Decoder(settings.events, settings.timed)
        report.ok(f"Sources: {', '.join(names.sources)}. Prefix and consumer group: {settings.prefix}")
        report.section("Connection")
        async with deployment(settings) as workers:
            await _check_brokers(workers, report)
            found = await review(workers.admin, settings)
            report.section("Rights")
            _check_rights(found, report)
            report.section("Topics")
            await _check_topics(workers, found, report)
            if _can_read(found, names.changelog):
                report.section("Stored state")
                with _reported(settings, report):
                    await _check_state(workers, found, report)
            for topic in names.sources:
                if _can_read(found, topic):
                    report.section(f"The latest records of {topic}")
                    with _reported(settings, report):
                        await check_records(workers, topic, decoder, report)
            for warning in decoder.warnings():
                report.warning(warning)
    report.conclude()


@contextlib.contextmanager
def _reported(settings: Settings, report: Report) -> Iterator[None]:
    try:
        yield
    except UserError as error:
        report.error(str(error))
    except errors.KafkaError as error:
        report.error(str(connection.refusal(error, settings)))


def _can_read(found: Review, topic: str) -> bool:
    return topic in found.cluster.topics and "Read" in found.cluster.rights.get(topic, {"Read"})


async def _check_brokers(workers: Deployment, report: Report) -> None:
    settings, client = workers.settings, workers.admin.client
    brokers = sorted(client.cluster.brokers())
    user = f", as {settings.security.username}" if settings.security.username else ""
    report.ok(
        f"{counted(len(brokers), 'broker')} at {settings.broker}, by {settings.security.effective_protocol}{user}"
    )
    answers = await asyncio.gather(*(client.ready(broker.nodeId) for broker in brokers))
    for broker, answered in zip(brokers, answers, strict=True):
        if not answered:
            report.error(
                f"Broker {broker.nodeId} advertises {broker.host}:{broker.port}, which does not answer from here"
            )
    if any(answers):
        config = await broker_config(workers.admin, brokers[answers.index(True)].nodeId)
        low, high = (float(config.get(f"group.{end}.session.timeout.ms", "nan")) / 1000 for end in ("min", "max"))
        if settings.worker.session_timeout < low or settings.worker.session_timeout > high:
            report.error(f"Kafka would refuse worker.session_timeout. It must lie between {low:g} and {high:g} seconds")


def _show(findings: list[Finding], report: Report) -> None:
    for level, problem in findings:
        (report.warning if level is Level.ADVICE else report.error)(problem.message)


def _check_rights(found: Review, report: Report) -> None:
    missing = [finding for finding in found.findings() if finding.problem.code == "missing_right"]
    _show(missing, report)
    if unknown := [topic for topic in found.names.all if topic not in found.cluster.rights]:
        report.warning(f"Kafka does not say which rights this user has on {', '.join(unknown)}")
    elif not missing:
        report.ok("This user has every right that a worker needs")
    if "Write" not in found.cluster.rights.get(found.names.commands, {"Write"}):
        report.warning(f"`reset` and `delete` need the right Write on the topic {found.names.commands}")


async def _check_topics(workers: Deployment, found: Review, report: Report) -> None:
    findings = [finding for finding in found.findings() if finding.problem.code != "missing_right"]
    for name, topic in found.cluster.topics.items():
        if -1 in topic.leaders:
            report.error(f"Partition {topic.leaders.index(-1)} of {name} has no leader. Bring its brokers back")
        elif not any(problem.topic == name for _, problem in findings):
            shape = f"{counted(len(topic.leaders), 'partition')}, {counted(topic.replicas, 'replica')}"
            report.ok(f"{name}: {shape}" + (f", cleanup.policy={policy}" if (policy := found.policy(name)) else ""))
    for planned in plan(workers.settings, found.cluster):
        if planned.name not in found.cluster.topics:
            if refusal := await topics.create(workers.admin, planned, validate_only=True):
                report.error(refusal)
            else:
                report.ok(f"{planned.name}: a worker will create it, with {counted(planned.partitions, 'partition')}")
    _show(findings, report)


async def _check_state(workers: Deployment, found: Review, report: Report) -> None:
    """What a worker would make of the changelog."""
    settings, state = workers.settings, await workers.state(lambda stream: False)
    definition = Definition.of(settings).following(state.definitions(), settings.prefix)
    if change := definition.change_from(state.definitions()):
        report.warning(change)
    spans = await workers.spans(*workers.names.sources)
    committed = {}
    if found.may_join and any(span.start and source not in state.progress for source, span in spans.items()):
        committed = await workers.admin.list_consumer_group_offsets(settings.prefix)
    for source, span in spans.items():
        witness = committed.get(KafkaPartition(*source))
        now = Log(workers.cluster.ids[source.topic], span.start, span.stop, witness and witness.offset)
        resume(state, source, now, settings.worker.accept_gaps)
    report.ok("A worker would carry on from the changelog" if state.progress else "There is none yet")
