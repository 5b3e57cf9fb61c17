"""What earlier releases let a program import."""

import importlib
import subprocess
import sys
from importlib import metadata

import numpy as np
import pytest

import stream_kde
from stream_kde import moved
from stream_kde.formats.events import Batch
from stream_kde.formats.events.batch import Runs

FIRST_RELEASE_PROGRAM = """
from stream_kde.estimator import NewerStateError, StateError, StreamKDE, state
from stream_kde.estimator.options import Options
from stream_kde.formats import events, snapshots
from stream_kde.formats.events import Batch, Decoder, RegistryUnavailable, Reject, SchemaNeeded
from stream_kde.formats.mapping import EventSettings, RegistrySettings
from stream_kde.kafka.security import Security
from stream_kde.kafka.topics import observations
from stream_kde.plots import model
from stream_kde.settings import Settings, load
from stream_kde.web.settings import MetricsSettings
from stream_kde.worker.records import Source
from stream_kde.worker.settings import WorkerSettings

settings = Settings(
    events=EventSettings(covariate="covariate", propensity="propensity", registry=RegistrySettings()),
    worker=WorkerSettings(3), metrics=MetricsSettings(5), security=Security(),
)
batch = Decoder(settings.events).decode([b"s"], [events.encode([1, None, 4], ["a", "a", 2], 0.5, "t")])
kde = StreamKDE("recursive", "auto", 1.0, None, None)
kde.update(batch.value, None, batch.covariate, batch.propensity)
assert kde.options == Options() and state.StateError is StateError
print(batch.names, batch.covariate.tolist(), model.decode(snapshots.encode("t", kde.snapshot())).mean, Source("t", 1))
"""


def test_a_program_written_for_the_first_release_runs():
    output = subprocess.check_output([sys.executable, "-c", FIRST_RELEASE_PROGRAM], text=True)
    assert output == "['t'] ['a', 'a', 2.0] 2.5 partition 1 of t\n"


def test_a_batch_is_made_as_it_was():
    batch = Batch(["s"], Runs(np.zeros(2, int), np.arange(2)), np.ones(2), np.array(["a", 2.0], object), None, [], 1)
    assert (batch.covariate.tolist(), batch.propensity, batch.skipped) == (["a", 2.0], None, 1)


@pytest.mark.parametrize("old", moved.MODULES)
def test_an_old_path_warns_and_has_its_renamed_classes(old):
    sys.modules.pop(f"stream_kde.{old}", None)
    with pytest.warns(DeprecationWarning, match=f"stream_kde.{old} has moved"):
        module = importlib.import_module(f"stream_kde.{old}")
    for path, new in moved.NAMES.items():
        if path.startswith(f"{old}."):
            assert getattr(module, path.rpartition(".")[2]).__name__ == new


def test_the_version_is_the_package_s():
    assert stream_kde.__version__ == metadata.version("stream-kde")
