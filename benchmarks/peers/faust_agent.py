"""The usual Faust program: an agent that takes one event at a time and adds it to a table, with a key for each bin."""

import asyncio
from typing import Any

import faust

from benchmarks.load import PARTITIONS
from benchmarks.peers.harness import Job, Stopwatch, bin_of


async def run(job: Job) -> None:
    app = faust.App(
        job.group,
        broker=f"kafka://{job.broker}",
        datadir=job.folder,
        web_enabled=False,
        topic_partitions=PARTITIONS,
        topic_disable_leader=True,
    )
    histograms = app.Table("histograms", default=int)
    stopwatch = Stopwatch(job.events)

    @app.agent(app.topic(job.topic, key_type=str, key_serializer="raw"))
    async def add(events: Any) -> None:
        async for stream, event in events.items():
            histograms[f"{stream}/{bin_of(event['value'])}"] += 1
            if stopwatch.tick():
                stopwatch.report(sum(histograms.values()))

    await app.start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(run(Job.from_arguments()))
