"""Keeps the import paths of earlier releases working, for modules that have moved since.

Importing an old path warns, and gives a module that finds each name in its new home, unless `released` adapts it.
"""

import importlib
import importlib.abc
import importlib.machinery
import sys
import warnings
from types import ModuleType
from typing import Any

_PACKAGE = "stream_kde."

# An old module, and those that have its contents now.
MODULES = {
    "cli.delete": ["cli.streams"],
    "cli.reset": ["cli.streams"],
    "estimator.arrays": ["arrays"],
    "estimator.kernels": ["estimator.smoothing.gaussian.kernel_sums"],
    "estimator.native": ["estimator.sketch.histogram.twins"],
    "estimator.state": ["estimator.serialization"],
    "estimator.warp": ["estimator.sketch.histogram.warp"],
    "files.delimited": ["files.readers.delimited"],
    "files.jsonlines": ["files.readers.jsonlines"],
    "files.labels": ["files.cells.labels"],
    "files.names": ["files.readers.column_names"],
    "files.numbers": ["files.cells.numbers"],
    "files.parquet": ["files.readers.parquet"],
    "files.reader": ["files.loader"],
    "files.sending": ["kafka.sending"],
    "files.source": ["files.input_file"],
    "files.table": ["files.readers.table", "files.readers.header"],
    "files.xlsx": ["files.readers.xlsx"],
    "formats.batch": ["formats.events.batch", "columns", "arrays"],
    "formats.careful": ["formats.events.reference", "formats.events.paths"],
    "formats.envelopes": ["formats.events.envelopes"],
    "formats.fields": ["formats.events.rules"],
    "formats.mapping": ["settings.events"],
    "formats.names": ["formats.events.stream_names"],
    "kafka.security": ["settings.security"],
    "plots.feed": ["kafka.feed"],
    "plots.model": ["formats.snapshots", "estimator.report.snapshot"],
    "web.settings": ["settings.metrics"],
    "web.status": ["worker.status"],
    "worker.assignor": ["worker.transport.group.assignor"],
    "worker.changelog": ["worker.core.changelog"],
    "worker.checkpoints": ["worker.loops.checkpoints"],
    "worker.cluster": ["worker.transport.cluster"],
    "worker.context": ["worker.loops.context"],
    "worker.fetch": ["worker.transport.fetch"],
    "worker.grouping": ["worker.core.grouping", "columns"],
    "worker.lag": ["worker.core.lag"],
    "worker.lane": ["worker.core.buffer"],
    "worker.messages": ["worker.core.messages"],
    "worker.outbox": ["worker.transport.outbox"],
    "worker.pacing": ["worker.loops.pacing"],
    "worker.part": ["worker.core.partial"],
    "worker.processor": ["worker.core.processor"],
    "worker.publisher": ["worker.core.publishing.publisher"],
    "worker.records": ["worker.core.records"],
    "worker.resume": ["worker.core.resume"],
    "worker.rounds": ["worker.loops.publishing"],
    "worker.session": ["worker.loops.session"],
    "worker.settings": ["settings.worker"],
    "worker.shell": ["worker.transport.faust_app"],
    "worker.state": ["worker.core.state"],
    "worker.topic_ids": ["worker.transport.topic_ids"],
    "worker.topics": ["worker.transport.topics", "kafka.names"],
    "worker.wire": ["worker.transport.fetcher.zero_copy"],
}
# The names in them that have changed.
NAMES = {
    "files.numbers.Sentinels": "MissingMarkers",
    "files.source.Source": "InputFile",
    "files.table.Table": "RowPicker",
    "formats.careful.CarefulReader": "ReferenceReader",
    "plots.model.Doubt": "Diagnostic",
    "plots.model.Snapshot": "Published",
    "worker.changelog.Epoch": "FencingToken",
    "worker.changelog.StoredPart": "StoredPartial",
    "worker.lane.Lane": "PartitionBuffer",
    "worker.part.Part": "PartialEstimate",
    "worker.records.Rejection": "RejectedRecord",
    "worker.records.Source": "TopicPartition",
    "worker.shell.Shell": "FaustApp",
    "worker.topics.Names": "TopicNames",
}
# Those that now take or give something else, and the module of `released` that has them as they were.
ADAPTED = {
    "files.reader.Observations": "files",
    "files.reader.read": "files",
    "web.status.Status": "core",
    "worker.changelog.Key": "changelog",
    "worker.changelog.decode_key": "changelog",
    "worker.changelog.encode_key": "changelog",
    "worker.processor.Checkpoint": "core",
    "worker.processor.Processor": "core",
    "worker.publisher.Publisher": "core",
    "worker.rounds.Rounds": "loops",
    "worker.state.State": "core",
}


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> importlib.machinery.ModuleSpec | None:
        moved = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in MODULES
        return importlib.machinery.ModuleSpec(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix(_PACKAGE)
        homes = [importlib.import_module(_PACKAGE + new) for new in MODULES[old]]
        warnings.warn(f"{module.__name__} has moved to {homes[0].__name__}", DeprecationWarning, stacklevel=2)
        for home in reversed(homes):
            vars(module).update({name: item for name, item in vars(home).items() if not name.startswith("_")})
        for name, new_name in _entries(NAMES, old).items():
            setattr(module, name, getattr(module, new_name))
        for name, adapters in _entries(ADAPTED, old).items():
            setattr(module, name, getattr(importlib.import_module(f"{_PACKAGE}released.{adapters}"), name))


def _entries(table: dict[str, str], old: str) -> dict[str, str]:
    """Those for one old module, by their names in it."""
    return {path.rpartition(".")[2]: entry for path, entry in table.items() if path.rpartition(".")[0] == old}


def install() -> None:
    sys.meta_path.append(_Finder())
