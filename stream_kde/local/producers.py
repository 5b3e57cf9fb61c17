"""Send the demo's data to Kafka at a steady pace."""

import asyncio
import logging
import math
import time
from collections import Counter

from aiokafka import AIOKafkaProducer

from stream_kde.formats.events import encode
from stream_kde.kafka import connection, topics
from stream_kde.local import incident, samples
from stream_kde.settings import Settings

_TICK_SECONDS = 0.2
_REQUESTS_PER_TICK = 200
_PAST_TICK_SECONDS = 10
_HOURS_PER_TICK = 48  # the year passes in under a minute

log = logging.getLogger(__name__)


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
        async with connection.producer(self._settings, acks="all", compression_type="gzip") as producer:
            await self._send_past(producer)
            while True:
                next_tick, now = time.monotonic() + _TICK_SECONDS, time.time()
                await self._send(producer, incident.STREAM, self.checkout.event(now, _TICK_SECONDS), now)
                for stream, source in self._sources.items():
                    if event := next(source, None):
                        await self._send(producer, stream, event, now)
                if next_tick > self._deadline:
                    return
                await asyncio.sleep(next_tick - time.monotonic())

    async def _send_past(self, producer: AIOKafkaProducer) -> None:
        """A record's timestamp is its event time, so a worker needs no setting for that."""
        now = int(time.time())
        for moment in range(now - incident.PAST_SECONDS, now, _PAST_TICK_SECONDS):
            await self._send(producer, incident.STREAM, self.checkout.event(moment, _PAST_TICK_SECONDS), moment)

    async def _send(self, producer: AIOKafkaProducer, stream: str, event: samples.Event, moment: float) -> None:
        await producer.send_and_wait(self._topic, encode(**event), stream.encode(), timestamp_ms=int(1000 * moment))
        self.sent[stream] += len(event["value"])


async def produce_alone(settings: Settings, seconds: float | None) -> None:
    """Feed a broker that someone else runs, and that may still be starting."""
    await connection.wait_for_broker(settings)
    log.info("Sending the sample streams to %s at %s.", topics.observations(settings.prefix), settings.broker)
    producers = Producers(settings, seconds)
    try:
        await producers.run()
    finally:
        log.info("Sent %d observations.", producers.sent.total())
