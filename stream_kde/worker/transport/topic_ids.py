"""Topics' ids, the only sure way to tell that one was deleted and created again."""

from collections.abc import Sequence

from aiokafka.admin import AIOKafkaAdminClient

from stream_kde.worker.transport.metadata import describe


async def topic_ids(admin: AIOKafkaAdminClient, topics: Sequence[str]) -> dict[str, str | None]:
    """The id of each topic that exists. It is None on a broker older than Kafka 2.8."""
    return (await describe(admin, topics)).ids
