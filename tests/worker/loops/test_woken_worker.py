"""A replaced worker goes on for a while. Whatever it writes, the owner after next must end with the right windows."""

import pytest

from tests.support.windows import contents, live
from tests.worker.core.test_windowing import at, settings, undisturbed
from tests.worker.loops.rig import ALL_SHARDS, played

CLOSING = 100  # seconds, at which an event makes the first window final


def check(story):
    rig = played(story, settings())
    assert contents(live(rig.windows)) == undisturbed(rig)


def test_its_audit_does_not_vouch_for_its_own_stale_record():
    async def story(rig, begin):
        woken = await begin()
        await woken.checkpoint()
        rig.send("a", at(0))
        await woken.read()
        successor = await begin()
        rig.send("a", at(CLOSING))
        await successor.read()
        await woken.checkpoint()
        await woken.audit()
        await woken.checkpoint()
        await successor.checkpoint()

    check(story)


@pytest.mark.parametrize("saved", [ALL_SHARDS, ()], ids=["a whole checkpoint", "a rebalance that moves nothing"])
@pytest.mark.parametrize("second", [1, CLOSING], ids=["more of a window", "all of it"])
def test_its_late_state_does_not_hide_that_its_successor_wrote_an_older_window(second, saved):
    async def story(rig, begin):
        woken = await begin()
        rig.send("a", at(0))
        await woken.read()
        await woken.checkpoint()
        successor = await begin()
        await successor.audit()
        rig.send("a", at(second))
        await woken.read()
        await woken.checkpoint()
        await successor.audit()
        await successor.audit()
        await successor.checkpoint(saved)

    check(story)


@pytest.mark.parametrize("is_new", [False, True], ids=["an old stream", "a new stream"])
def test_a_window_that_the_owner_has_yet_to_read_is_not_passed_over(is_new):
    async def story(rig, begin):
        first = await begin()
        rig.send("b" if is_new else "a", at(-CLOSING))
        await first.catch_up()
        second, owner = await begin(), await begin()
        rig.send("a", at(0))
        await first.read()
        rig.send("a", at(CLOSING))
        await second.read()
        await second.checkpoint()
        await first.checkpoint()
        await owner.audit()
        await owner.audit()
        await owner.checkpoint()

    check(story)
