"""Windows that a reset or `keep` removes must go, also those that the partition's owner never knew of."""

import asyncio

import pytest

from tests.worker.core.rig import Rig
from tests.worker.core.test_windowing import at, counts, settings
from tests.worker.loops.rig import WINDOWS, Owner, played

PAST_KEEP = 3000  # seconds, at which an event removes the first windows


def counts_after(story):
    return counts(played(story, settings()))


@pytest.mark.parametrize("action", ["reset", "delete"])
@pytest.mark.parametrize("is_saved", [True, False], ids=["an old stream", "one that was never saved"])
def test_a_command_removes_what_a_killed_worker_wrote_after_its_checkpoint(action, is_saved):
    async def story(rig, begin):
        killed = await begin()
        rig.send("a", at(0))
        if is_saved:
            await killed.catch_up()
        rig.send("a", at(60, 120, 240))
        await killed.read()
        rig.command(action, "a")
        rig.send("a", at(600))

    assert counts_after(story) == {600: -1}


@pytest.mark.parametrize("audits", [0, 1])
def test_so_does_one_that_comes_between_the_audit_and_the_replay(audits):
    async def story(rig, begin):
        rig.send("a", at(0, 60, 240))
        await (await begin()).read()
        owner = await begin()
        await owner.audit()
        await owner.checkpoint()
        rig.command("delete", "a")
        owner.obey()
        await owner.read()
        for _ in range(audits):
            await owner.audit()
        await owner.checkpoint()

    assert counts_after(story) == {}


def test_a_worker_that_dies_before_its_tombstones_are_sent_leaves_nothing():
    async def story(rig, begin):
        killed = await begin()
        rig.send("a", at(0, 240))
        killed.apply()
        rig.command("delete", "a")
        killed.obey()
        await killed.send()
        log = rig.topics[WINDOWS, 0]
        while log[-1].value is None:
            log.pop()
        rig.windows = {record.key: record.value for record in log}
        assert counts(rig) == {0: 1}

    assert counts_after(story) == {}


@pytest.mark.parametrize(
    ("since", "expected"),
    [((), {}), ((3,), {0: -1}), ((3, 100), {0: 1, 60: -1})],
    ids=["no window", "an open window", "a final window"],
)
@pytest.mark.parametrize("before", [(0, 1), (0, 1, 100)], ids=["an open one", "a final one"])
def test_a_woken_worker_brings_back_nothing_from_before_a_reset(before, since, expected):
    async def story(rig, begin):
        woken = await begin()
        rig.send("a", at(*before))
        woken.apply()
        rig.command("reset", "a")
        rig.send("a", at(*since))
        await (await begin()).catch_up()
        await woken.checkpoint()

    assert counts_after(story) == expected


@pytest.mark.parametrize("before", [(0,), (0, 100)], ids=["an open one", "a final one"])
def test_a_woken_worker_brings_back_no_window_that_is_past_keep(before):
    async def story(rig, begin):
        woken = await begin()
        rig.send("a", at(*before))
        woken.apply()
        rig.send("a", at(PAST_KEEP))
        await (await begin()).catch_up()
        await woken.checkpoint()

    assert counts_after(story) == {PAST_KEEP: -1}


def test_a_command_spares_later_windows_and_other_streams_even_when_their_events_are_not_read_again():
    async def play():
        first = await Owner.begin(rig, settings())
        rig.send("a", at(0))
        rig.send("b", at(60, 240))
        await first.read()
        rig.command("reset", "a")
        first.obey()
        rig.send("a", at(300, 480))
        await first.read()
        owner = await Owner.begin(rig, settings())
        for _ in range(3):
            await owner.audit()

    rig = Rig()
    asyncio.run(play())
    assert counts(rig) == {60: 1, 300: 1}
