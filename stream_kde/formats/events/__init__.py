"""Kafka records to columns, and columns to records. docs/events.md describes the forms."""

from stream_kde.formats.events.batch import Batch
from stream_kde.formats.events.decoder import Decoder, Origin
from stream_kde.formats.events.encoder import encode
from stream_kde.formats.registry.client import RegistryUnavailable
from stream_kde.formats.registry.schemas import SchemaNeeded
from stream_kde.formats.rejections import Reject

__all__ = ["Batch", "Decoder", "Origin", "RegistryUnavailable", "Reject", "SchemaNeeded", "encode"]
