"""The `[topics]` section of the settings."""

import msgspec

USUAL_REPLICATION = 3


class TopicSettings(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """How topics are created. One that exists is never changed."""

    # Replicas of each partition. Unset, it is 3, or the number of brokers if there are fewer.
    replication: int | None = None
    # Kafka's topic configuration, over what stream-kde would choose.
    config: dict[str, str | int | float | bool] = {}

    def __post_init__(self) -> None:
        if self.replication is not None and not 0 < self.replication < 2**15:
            raise ValueError(f"replication must be a positive number of brokers, not {self.replication}")
        if "cleanup.policy" in self.config:
            raise ValueError("config cannot set cleanup.policy: some of the topics must be compacted, and others not")

    @property
    def config_as_text(self) -> dict[str, str]:
        """As Kafka spells it."""
        return {name: str(item).lower() if isinstance(item, bool) else str(item) for name, item in self.config.items()}


def usual_replication(brokers: int) -> int:
    return min(USUAL_REPLICATION, brokers)
