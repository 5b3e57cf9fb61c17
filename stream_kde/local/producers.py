"""Send the demo's data to Kafka at a steady pace."""

import asyncio
import logging
import math
import time
from collections import Counter

from stream_kde.formats.events import encode
from stream_kde.kafka import connection, topics
from stream_kde.local import samples
from stream_kde.settings import Settings

_TICK_SECONDS = 0.2
_REQUESTS_PER_TICK = 200
_HOURS_PER_TICK = 48  # the year passes in under a minute

log = logging.getLogger(__name__)


class Producers:
    """The simulated stream goes on for ever. The weather is sent once, since repeats would pass for more evidence."""

    def __init__(self, settings: Settings, seconds: float | None) -> None:
        self.sent: Counter[str] = Counter()  # observations that the broker confirmed, by stream
        self._settings = settings
        self._deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        self._sources = {
            samples.LATENCY: samples.latency_events(_REQUESTS_PER_TICK),
            **samples.weather_events(_HOURS_PER_TICK),
        }

    async def run(self) -> None:
        """Send until the time is up."""
        topic = topics.observations(self._settings.prefix)
        async with connection.admin(self._settings) as admin:
            await topics.create_missing(admin, [topics.source_topic(self._settings)])
        async with connection.producer(self._settings, acks="all") as producer:
            while True:
                next_tick = time.monotonic() + _TICK_SECONDS
                for stream, source in self._sources.items():
                    if event := next(source, None):
                        await producer.send_and_wait(topic, encode(**event), stream.encode())
                        self.sent[stream] += len(event["value"])
                if next_tick > self._deadline:
                    return
                await asyncio.sleep(next_tick - time.monotonic())


async def produce_alone(settings: Settings, seconds: float | None) -> None:
    """Feed a broker that someone else runs, and that may still be starting."""
    await connection.wait_for_broker(settings)
    log.info("Sending the sample streams to %s at %s.", topics.observations(settings.prefix), settings.broker)
    producers = Producers(settings, seconds)
    try:
        await producers.run()
    finally:
        log.info("Sent %d observations.", producers.sent.total())
