"""The page's cards about time, in Chromium."""

import re
from urllib.parse import urlencode

import numpy as np
import pytest
from playwright.sync_api import expect

from stream_kde.settings.windows import WindowSettings
from stream_kde.worker.status import Problem
from tests.history.topic import WindowsTopic
from tests.support.kafka import create_topic
from tests.support.windows import START, windows_of
from tests.web.site import Site, counting

MARKUP = "<img src=x onerror=\"document.title='run'\">[a]*"
MINUTES, EACH = 90, 400


@pytest.fixture
def site(kafka, prefix):
    """The stream "slow" has an incident in its last ten minutes, which its observed values hide."""
    create_topic(kafka.address, f"{prefix}.snapshots", partitions=1, config={"cleanup.policy": "compact"})
    random, time = np.random.default_rng(0), START + np.arange(MINUTES * EACH) * 60 / EACH
    is_slow = (time >= START + 60 * (MINUTES - 10)) & (np.arange(time.size) % 25 == 0)
    values = np.where(is_slow, 1000.0, 0) + random.normal(100, 10, time.size)
    values[is_slow & (np.arange(time.size) % 200 > 0)] = np.nan
    with Site(broker=kafka.address, prefix=prefix, windows=WindowSettings("1m")) as site:
        site.windows = WindowsTopic(kafka.address, prefix)
        site.windows.write("slow", windows_of("1m", values, time, propensity=np.where(is_slow, 1 / 8, 1)))
        site.windows.write("slow", windows_of("1m", [5.0], "2099-01-01"), final=False)
        site.windows.write(MARKUP, windows_of("1m", random.normal(300, 10, time.size // 10), time[::10]))
        site.publish(*[(stream, counting(1)) for stream in ("slow", MARKUP, "new")])
        yield site


def figures(page, label):
    row = page.locator("#comparison-figures tr", has=page.get_by_role("rowheader", name=label, exact=True))
    return [float(text.replace(",", "")) for text in row.locator("td").all_text_contents()[:2]]


def heights(page, kind):
    return [float(y) for y in re.findall(r",([\d.-]+)", page.locator(f"#heat path.{kind}").get_attribute("d"))]


def test_it_opens_on_the_last_hour_and_shows_what_the_observed_values_hide(page, site):
    page.goto(f"{site.url}/#stream=slow")
    expect(page.locator("#heat-note")).to_contain_text("2026-04-03 00:30 to 01:30, UTC. A column is 1m.")
    expect(page.locator("#comparison-key li")).to_have_text(
        [re.compile("01:20 to 01:30"), re.compile("00:30 to 01:20")]
    )
    assert figures(page, "p99") == pytest.approx([1105, 123], rel=0.03)
    assert figures(page, "p99 of the observed values") == pytest.approx([125, 123], rel=0.03)
    corrected, uncorrected = heights(page, "p99"), heights(page, "uncorrected")
    assert (len(corrected), corrected[0]) == (60, uncorrected[0])
    assert corrected[-1] < uncorrected[-1] - 50

    site.windows.write("slow", windows_of("1m", [100.0], START + 60 * MINUTES), final=False)
    expect(page.locator("#heat-note")).to_contain_text("00:31 to 01:31")


def test_ranges_and_periods_are_picked_by_button_form_pointer_and_keys(page, site):
    note, key = page.locator("#heat-note"), page.locator("#comparison-key li")
    page.goto(f"{site.url}/#stream=slow")
    page.get_by_role("button", name="All", exact=True).click()
    expect(note).to_contain_text("00:00 to 01:30")
    page.fill("#from", "2026-04-03T01:00")
    page.fill("#to", "2026-04-03T01:40")
    page.get_by_role("button", name="Show", exact=True).click()
    expect(note).to_contain_text("01:00 to 01:40")

    box = page.locator("#heat").bounding_box()
    page.mouse.move(box["x"] + 1, box["y"] + 50)
    expect(page.locator("#heat-readout")).to_contain_text("01:00:00: 400 events, 0% missing · median")
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] - 1, box["y"] + 50)
    page.mouse.up()
    expect(page.locator("#heat-readout")).to_have_text("2026-04-03 01:39:00: no events")
    expect(key).to_have_text([re.compile("01:00 to 01:30"), re.compile("00:20 to 01:00")])

    for keys in ["ArrowLeft"] * 15 + ["Shift+ArrowLeft"] * 2 + ["Enter"]:
        page.keyboard.press(keys)
    expect(key.first).to_contain_text("01:22 to 01:25")
    page.reload()
    expect(key.first).to_contain_text("01:22 to 01:25")
    page.select_option("#against", "day")
    expect(page.locator("#comparison-warnings")).to_contain_text("Other: No window of these streams starts in this")
    page.get_by_role("button", name="Zoom to the picked period").click()
    expect(note).to_contain_text("01:22 to 01:25")
    page.go_back()
    expect(note).to_contain_text("01:00 to 01:40")

    page.fill("#to", "2026-04-02T00:00")
    page.keyboard.press("Enter")
    expect(page.locator("#history-words")).to_contain_text("is later than to")


def test_another_stream_is_laid_over_it_and_names_stay_text(page, site):
    page.goto(f"{site.url}/#{urlencode({'stream': MARKUP})}")
    page.select_option("#against", "stream")
    for other, words in [("none", "No stream fits “none”."), ("s*", None)]:
        page.fill("#other", other)
        page.keyboard.press("Enter")
        expect(page.locator("#comparison-words")).to_have_text(words or "")
    expect(page.locator("#comparison-key li").first).to_contain_text(MARKUP)
    expect(page.locator("#comparison path.density")).to_have_count(2)
    assert figures(page, "median") == pytest.approx([300, 100], rel=0.02)
    assert not page.locator("main img").count()

    page.locator("#streams a", has_text="new").click()
    expect(page.locator("#history-words")).to_contain_text("This stream has no windows yet")
    expect(page.locator("#heat")).to_be_hidden()
    site.status.problems.report(Problem("lost", "", "Events were <b>lost</b>", miscounts=True))
    expect(page.locator("#problems")).to_have_text("Events were <b>lost</b>.")
    expect(page.locator("#state")).to_contain_text("Not counting every event")
