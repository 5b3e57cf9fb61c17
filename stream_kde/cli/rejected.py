"""`stream-kde rejected`."""

from typing import TYPE_CHECKING, Annotated

import typer

from stream_kde.cli.common import Broker, Config, Prefix, load_settings
from stream_kde.errors import UserError

if TYPE_CHECKING:
    from stream_kde.formats.rejected import Summary
    from stream_kde.settings import Settings


def rejected(
    samples: Annotated[int, typer.Option(min=0, metavar="N", help="Show the N latest records for each reason.")] = 3,
    as_json: Annotated[bool, typer.Option("--json", help="Print one reason a line.")] = False,
    broker: Broker = None,
    prefix: Prefix = None,
    config: Config = None,
) -> None:
    """Count the rejected records by reason, and show samples."""
    import asyncio

    from stream_kde.formats.rejected import Summary
    from stream_kde.kafka import topics

    settings = load_settings(config, broker=broker, prefix=prefix)
    summary = Summary(topics.rejected(settings.prefix), samples)
    asyncio.run(_read(settings, summary))
    for line in summary.json_lines() if as_json else summary.text_lines():
        print(line)


async def _read(settings: "Settings", summary: "Summary") -> None:
    """Read the topic as far as it reaches now, outside any consumer group."""
    from aiokafka import TopicPartition

    from stream_kde.kafka import connection
    from stream_kde.kafka.reading import read_to

    async with connection.admin(settings) as admin:
        if summary.topic not in await admin.list_topics():
            raise UserError(f"there is no topic {summary.topic}. A worker creates it; check --prefix")
        (described,) = await admin.describe_topics([summary.topic])
    partitions = [TopicPartition(summary.topic, partition["partition"]) for partition in described["partitions"]]
    async with connection.consumer(settings, enable_auto_commit=False, auto_offset_reset="earliest") as consumer:
        consumer.assign(partitions)
        async for records in read_to(consumer, await consumer.end_offsets(partitions)):
            for record in records:
                summary.add(record)
