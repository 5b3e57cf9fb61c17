"""What the workers have stored, and what they should have, worked out with none of their code but the formats."""

import json
from collections import defaultdict

from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource

from stream_kde import StreamKDE
from stream_kde.worker.core import changelog
from tests.support.kafka import read_topic


def live_changelog(address, prefix):
    """The changelog as compaction will leave it: each key's last record, unless that is a tombstone."""
    last = {record.key(): record for record in read_topic(address, f"{prefix}.changelog")}
    return {key: record for key, record in last.items() if record.value() is not None}


def stored_partials(address, prefix):
    """The latest epoch's estimator bytes, by (stream, topic, partition)."""
    records = sorted(live_changelog(address, prefix).items(), key=lambda item: json.loads(item[0])[:2])
    parts = {}
    for key, record in records:
        _, source, stream, piece = changelog.decode_key(key)
        if stream is not None and piece is None:
            parts[stream, *source] = changelog.decode_value(key, record.value(), changelog.StoredPartial).estimator
    return {part: state for part, state in parts.items() if state is not None}


def undisturbed(records):
    """Estimators by (stream, topic, partition), and the (partition, offset) of each record that is not JSON."""
    columns, bad = defaultdict(lambda: ([], [])), set()
    for record in records:
        try:
            event = json.loads(record.value())
        except ValueError:
            bad.add((record.partition(), record.offset()))
            continue
        values, covariates = columns[event.get("stream") or record.key().decode(), record.topic(), record.partition()]
        added = event["value"] if isinstance(event["value"], list) else [event["value"]]
        values += added
        covariates += [event.get("covariate")] * len(added)
    parts = {part: StreamKDE() for part in columns}
    for part, (values, covariates) in columns.items():
        parts[part].update(values, covariate=covariates)
    return parts, bad


def merged_snapshots(parts):
    streams = {}
    for (stream, *_), estimator in sorted(parts.items()):
        if stream in streams:
            streams[stream].merge(estimator)
        else:
            streams[stream] = estimator.copy()
    return {stream: estimator.snapshot() for stream, estimator in streams.items()}


def estimate(snapshot):
    """A published snapshot, less what `StreamKDE.snapshot` does not give."""
    return {name: value for name, value in snapshot.items() if name not in ("stream", "time")}


def configure_topic(address, topic, name, value):
    admin = AdminClient({"bootstrap.servers": address})
    entry = ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource(ConfigResource.Type.TOPIC, topic, incremental_configs=[entry])
    admin.incremental_alter_configs([resource])[resource].result(60)
