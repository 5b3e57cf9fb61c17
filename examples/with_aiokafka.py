"""Send many values in one record with aiokafka, and wait for their snapshot. A worker must be running."""

import asyncio
import json
import os
import random

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

broker = os.environ.get("STREAM_KDE_BROKER", "127.0.0.1:9092")
prefix = os.environ.get("STREAM_KDE_PREFIX", "kde")
random.seed(1)


async def main():
    event = {"value": [random.gauss(20, 2) for _ in range(1000)]}
    async with AIOKafkaProducer(bootstrap_servers=broker, enable_idempotence=True) as producer:
        await producer.send_and_wait(f"{prefix}.observations", key=b"temperature", value=json.dumps(event).encode())

    consumer = AIOKafkaConsumer(f"{prefix}.snapshots", bootstrap_servers=broker, auto_offset_reset="earliest")
    async with consumer:
        async for record in consumer:
            if record.key == b"temperature" and record.value:
                print(f"median {json.loads(record.value)['quantiles']['0.5']:.1f}")
                return


asyncio.run(main())
