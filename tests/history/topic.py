"""Windows put on the topic as workers would put them."""

from stream_kde.formats.windows import WindowKey, encode, record_of
from tests.support.kafka import create_topic, send


def key_of(stream, window, partition=0):
    return encode(WindowKey(stream, "events", partition, round(window.start * 1000), round(window.end * 1000)))


class WindowsTopic:
    def __init__(self, address, prefix, partitions=2, **config):
        self.address, self.name = address, f"{prefix}.windows"
        create_topic(address, self.name, partitions, {"cleanup.policy": "compact,delete", **config})

    def write(self, stream, windows, partition=0, final=True):
        records = [record_of(stream, each._replace(final=final), source=("events", partition)) for each in windows]
        self.send(
            *zip([key_of(stream, each, partition) for each in windows], map(encode, records), strict=True),
            partition=partition,
        )

    def remove(self, stream, windows, partition=0):
        self.send(*[(key_of(stream, each, partition), None) for each in windows], partition=partition)

    def send(self, *records, partition=0):
        send(self.address, self.name, [(*record, partition) for record in records])
