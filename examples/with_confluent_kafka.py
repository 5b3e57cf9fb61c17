"""Send events one by one with confluent-kafka, and wait for their snapshot. A worker must be running."""

import json
import os
import random

from confluent_kafka import Consumer, Producer

broker = os.environ.get("STREAM_KDE_BROKER", "127.0.0.1:9092")
prefix = os.environ.get("STREAM_KDE_PREFIX", "kde")
random.seed(1)

# Mobile requests are slower, and only one in four reports its latency. Send the others too, with no value.
producer = Producer({"bootstrap.servers": broker, "enable.idempotence": True})
for device in ["desktop", "mobile"] * 1000:
    latency = random.gauss(300 if device == "mobile" else 100, 20)
    reported = device == "desktop" or random.random() < 0.25
    event = {"value": latency if reported else None, "covariate": device}
    producer.produce(f"{prefix}.observations", key="latency", value=json.dumps(event))
producer.flush()

consumer = Consumer(
    {"bootstrap.servers": broker, "group.id": "example", "auto.offset.reset": "earliest", "enable.auto.commit": False}
)
consumer.subscribe([f"{prefix}.snapshots"])
while True:
    record = consumer.poll(1)
    if record is not None and not record.error() and record.key() == b"latency" and record.value():
        snapshot = json.loads(record.value())
        if snapshot["count"] >= 2000:
            break
consumer.close()
print(f"mean {snapshot['mean']:.0f} ms")  # near the true 200; the reported values alone average 140
