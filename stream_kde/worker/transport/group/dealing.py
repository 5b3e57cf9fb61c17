"""Dealing shards out to workers: evenly, and so that as few as possible move."""

from collections.abc import Mapping, Sequence

import msgspec


class Claim(msgspec.Struct, frozen=True):
    """What a worker has in memory as it joins. It decides only how long a rebalance takes, never what is counted."""

    generation: int = 0  # in which it held them
    held: frozenset[int] = frozenset()
    unsaved: frozenset[int] = frozenset()  # those held of which it has taken no last checkpoint
    followed: frozenset[int] = frozenset()  # whose changelog it has read ahead of owning them


def current(claims: Mapping[str, Claim]) -> dict[str, Claim]:
    """A worker that has missed a generation has lost what it held."""
    latest = max(claim.generation for claim in claims.values())
    return {name: claim if claim.generation == latest else Claim() for name, claim in claims.items()}


def deal(shard_count: int, team: Sequence[str], claims: Mapping[str, Claim]) -> dict[int, str]:
    """Each shard's owner. Where the claims leave a choice, shards go round the team in turn."""

    def need(name: str) -> tuple[int, int]:
        claim = claims[name]
        return len(claim.unsaved | claim.followed), len(claim.held)

    each, extra = divmod(shard_count, len(team))
    room = {name: each + (rank < extra) for rank, name in enumerate(sorted(team, key=need, reverse=True))}
    owners: dict[int, str] = {}
    # A shard that has been saved for its successor goes there, rather than stay.
    for wishes in (
        {name: claims[name].unsaved for name in team},
        {name: claims[name].followed for name in team},
        {name: claims[name].held for name in team},
        dict.fromkeys(team, frozenset(range(shard_count))),
    ):
        for rank, name in enumerate(team):
            free = [shard for shard in range(shard_count) if shard in wishes[name] and shard not in owners]
            taken = sorted(free, key=lambda shard: shard % len(team) != rank)[: room[name]]
            owners |= dict.fromkeys(taken, name)
            room[name] -= len(taken)
    return owners
