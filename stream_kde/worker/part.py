"""A part: what one stream's events on one partition come to.

Kafka orders events only within a partition, so only a part can be rebuilt exactly. Most streams have one.
"""

import shlex
from dataclasses import dataclass

from stream_kde.errors import UserError
from stream_kde.estimator import NewerStateError, StateError, StreamKDE
from stream_kde.worker.records import Source


@dataclass(slots=True, eq=False)
class Part:
    stream: str
    source: Source
    position: int = 0  # the stream's records before this position are accounted for
    commands: int = 0  # likewise the operator's commands, as of recovery
    touched: float = 0.0
    # A deleted part stays for a while, so that neither a replay nor a woken worker can bring its events back.
    deleted: bool = False
    # Bytes until the estimator is first needed, and None while it has no events.
    content: StreamKDE | bytes | StateError | None = None
    key: bytes | None = None  # where the changelog holds it

    def estimator(self) -> StreamKDE | None:
        if isinstance(self.content, bytes):
            try:
                self.content = StreamKDE.from_bytes(self.content)
            except StateError as error:
                self.content = error
        if isinstance(self.content, StateError):
            raise self._unreadable(self.content)
        return self.content

    def to_bytes(self) -> bytes | None:
        if isinstance(self.content, bytes):
            return self.content
        estimator = self.estimator()
        return None if estimator is None else estimator.to_bytes()

    def _unreadable(self, error: StateError) -> UserError:
        remedy = (
            "Run the release that wrote it, or a later one"
            if isinstance(error, NewerStateError)
            else f"To give up that stream's history, run `stream-kde reset {shlex.quote(self.stream)}` "
            "and start the worker again"
        )
        return UserError(
            f"cannot read the stored state of stream {self.stream!r} for {self.source}: {error}. "
            f"It has not been overwritten. {remedy}"
        )


Streams = dict[str, dict[Source, Part]]
