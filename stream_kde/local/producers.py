"""Send the demo's data to Kafka at a steady pace."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator

from aiokafka import AIOKafkaProducer

from stream_kde.formats.events import encode
from stream_kde.kafka import connection, topics
from stream_kde.local import incident, samples
from stream_kde.settings import Settings

# Few batches, since the in-memory broker hands a worker only one in each fetch.
_TICK_SECONDS = 0.4
_PRODUCER_OPTIONS = {"acks": "all", "compression_type": "gzip", "linger_ms": 50, "max_batch_size": 900_000}
_REQUESTS_PER_TICK = 200
_PAST_TICK_SECONDS = 10
_HOURS_PER_TICK = 48  # the year passes in about a minute

log = logging.getLogger(__name__)

Timed = tuple[str, samples.Event, float]  # a stream, an event, and its time


class Producers:
    """The simulated streams go on for ever. The weather is sent once, since repeats would pass for evidence."""

    def __init__(self, settings: Settings, seconds: float | None) -> None:
        self.sent: Counter[str] = Counter()  # observations that the broker confirmed, by stream
        self.checkout = incident.Checkout(time.time())
        self._settings = settings
        self._topic = topics.observations(settings.prefix)
        self._deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        self._sources = {
            samples.LATENCY: samples.latency_events(_REQUESTS_PER_TICK),
            **samples.weather_events(_HOURS_PER_TICK),
        }

    async def run(self) -> None:
        """Send until the time is up."""
        async with connection.admin(self._settings) as admin:
            await topics.create_missing(admin, [topics.source_topic(self._settings)])
        async with connection.producer(self._settings, **_PRODUCER_OPTIONS) as producer:
            await self._send(producer, self._past())
            while True:
                next_tick = time.monotonic() + _TICK_SECONDS
                await self._send(producer, self._present())
                if next_tick > self._deadline:
                    return
                await asyncio.sleep(next_tick - time.monotonic())

    def _past(self) -> Iterator[Timed]:
        now = int(time.time())
        for moment in range(now - incident.PAST_SECONDS, now, _PAST_TICK_SECONDS):
            yield incident.STREAM, self.checkout.event(moment, _PAST_TICK_SECONDS), moment

    def _present(self) -> Iterator[Timed]:
        now = time.time()
        yield incident.STREAM, self.checkout.event(now, _TICK_SECONDS), now
        yield from ((stream, event, now) for stream, source in self._sources.items() if (event := next(source, None)))

    async def _send(self, producer: AIOKafkaProducer, events: Iterable[Timed]) -> None:
        """A record's timestamp is its event time, so a worker needs no setting for that."""
        confirmations, sizes = [], Counter[str]()
        for stream, event, moment in events:
            record = self._topic, encode(**event), stream.encode()
            confirmations.append(await producer.send(*record, timestamp_ms=int(1000 * moment)))
            sizes[stream] += len(event["value"])
        await asyncio.gather(*confirmations)
        self.sent += sizes


async def produce_alone(settings: Settings, seconds: float | None) -> None:
    """Feed a broker that someone else runs, and that may still be starting."""
    await connection.wait_for_broker(settings)
    log.info("Sending the sample streams to %s at %s.", topics.observations(settings.prefix), settings.broker)
    producers = Producers(settings, seconds)
    try:
        await producers.run()
    finally:
        log.info("Sent %d observations.", producers.sent.total())
