"""The page, in Chromium. Any script error, or any request to another server, fails a test."""

import re
from urllib.parse import urlencode

import pytest
from playwright.sync_api import expect

from stream_kde.local.processes import free_port
from tests.support.kafka import send
from tests.support.processes import wait_until
from tests.web.shapes import SHAPES, snapshot_of
from tests.web.site import Site, counting

MARKUP = """<img src=x onerror="document.title='run'"></script><b>&amp;'"/../#?%"""


def view(page, site, stream):
    page.goto(f"{site.url}/#{urlencode({'stream': stream})}")
    expect(page.locator("#name")).to_have_text(stream)


def points(page, curve):
    """The pixels that a curve passes through, within the chart."""
    drawn = "".join(path.get_attribute("d") for path in page.locator(f"#density path.{curve}").all())
    return [tuple(map(float, pair.split(","))) for pair in re.split("[ML]", drawn)[1:]]


def peak(page, curve):
    return min(points(page, curve), key=lambda point: point[1])[0]


def labels(page):
    return page.locator("#density text").all_text_contents()


def test_an_empty_page_fills_and_then_follows_its_stream(page, site):
    page.goto(site.url)
    expect(page.get_by_role("heading", name="No streams yet")).to_be_visible()
    site.publish(("first", counting(10)))
    expect(page.get_by_text("No value has been observed yet, so")).to_be_visible()
    site.publish(("first", snapshot_of("thinned")))
    expect(page.locator("#facts")).to_contain_text("20,000")
    expect(page.locator("#density path.band")).to_be_visible()
    site.publish(("first", None))
    expect(page.get_by_role("heading", name="No such stream")).to_be_visible()


def test_the_page_says_that_it_is_loading(page, site):
    page.route("**/api/streams?*", lambda route: None)  # never answered
    page.goto(site.url)
    expect(page.locator("#state")).to_contain_text("Live")
    expect(page.get_by_role("heading", name="Loading…")).to_be_visible()


def test_the_correction_is_drawn_and_explained(page, site):
    snapshot = snapshot_of("thinned")
    site.publish(*[(shape, snapshot_of(shape)) for shape in ("thinned", "shifted", "few")])
    view(page, site, "thinned")
    assert peak(page, "uncorrected") < peak(page, "density") - 20  # high values go missing
    expect(page.locator("#quantiles .median")).to_contain_text(f"{snapshot['quantiles']['0.5']:.4g}")
    expect(page.locator("#propensity path")).to_be_visible()
    expect(page.locator("#drift")).to_contain_text("Steady")
    view(page, site, "shifted")
    expect(page.locator("#drift")).to_contain_text("The values have shifted")
    view(page, site, "few")
    expect(page.locator("#warnings")).to_contain_text(snapshot_of("few")["warnings"][0]["message"])


def test_the_page_says_what_the_correction_rests_on(page, site):
    site.publish(*[(shape, snapshot_of(shape)) for shape in ("several covariates", "timeout", "lognormal")])
    view(page, site, "several covariates")
    expect(page.locator("#drivers th")).to_have_text(["<b>load</b>", "region", "noise"])
    expect(page.locator("#drivers tr").last).to_contain_text("none")
    expect(page.locator("#correction")).to_contain_text("design effect")
    expect(page.locator("#quantiles .median")).to_contain_text(" to ")
    view(page, site, "timeout")
    expect(page.locator("#density text.limit")).to_contain_text("above 300")
    expect(page.locator("#quantiles tr", has_text="99%")).to_contain_text(">300")
    expect(page.locator("#facts")).to_contain_text("Mean at least")
    view(page, site, "lognormal")
    expect(page.locator("#correction")).to_be_hidden()


def test_every_shape_fills_its_chart(page, site):
    site.publish(*[(shape, snapshot_of(shape)) for shape in SHAPES])
    for shape in SHAPES:
        view(page, site, shape)
        if shape not in ("constant", "all missing", "only limits", "reset"):
            curve = points(page, "density")
            floor = max(y for _, y in curve)
            raised = [x for x, y in curve if y < floor - 15]
            assert max(raised) - min(raised) > 300, shape
        for toggle in ("#log-x", "#log-y", "#whole", "#log-x"):
            page.locator(toggle).dispatch_event("click")
            assert not re.search("NaN|undefined|Infinity|null|∞", page.locator("#stream").inner_html()), (shape, toggle)


def test_heavy_tails_get_a_log_axis_and_far_modes_a_broken_one(page, site):
    expected = {
        "lognormal": {"1", "10", "1,000"},
        "negative": {"−1", "−10", "−1,000"},
        "cauchy": {"−100", "−10", "0", "10", "100"},
        "far cauchy": {"4,900", "4,990", "5,000", "5,010"},
        "far modes": {"−2", "//", "1,000,000"},
    }
    site.publish(*[(shape, snapshot_of(shape)) for shape in expected])
    for shape, ticks in expected.items():
        view(page, site, shape)
        assert ticks <= set(labels(page)), shape
    view(page, site, "lognormal")
    page.get_by_role("button", name="Log values", pressed=True).click()
    expect(page.locator("#density-note")).not_to_contain_text("Log axis")
    assert "10" not in labels(page)


def test_markup_in_names_stays_text(page, site):
    snapshot = snapshot_of("categories") | {"warnings": [{"code": MARKUP, "message": MARKUP}]}
    site.publish((MARKUP, snapshot), ("..", counting(1)), ("a\u202eb\nc", counting(1)))
    site.status.rejected[MARKUP] += 1
    page.goto(site.url)
    expect(page.locator("#name")).to_have_text("..")
    expect(page.get_by_role("link", name=r"a\u202eb\u000ac")).to_be_visible()
    page.get_by_role("link", name=MARKUP).click()
    expect(page.locator("#name")).to_have_text(MARKUP)
    expect(page.locator("#categories")).to_contain_text("<b>kiosk</b>")
    assert page.title() == f"{MARKUP} · stream-kde"
    assert page.locator(".columns img, .columns b, #reasons img").count() == 0


def test_a_long_list_is_searched_and_walked_by_keyboard(page, site):
    site.publish(*[(f"s{number:03}", counting(1)) for number in range(150)], ("shifted", snapshot_of("shifted")))
    page.goto(site.url)
    rows = page.locator("#streams a")
    expect(page.locator("#tally")).to_have_text("151 streams")
    expect(rows).to_have_count(100)
    page.get_by_role("button", name="Show more").press("Enter")
    expect(rows).to_have_count(151)

    page.keyboard.type("/S14")
    expect(page.locator("#tally")).to_have_text("10 of 151 streams")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    site.publish(("s141", counting(77)))
    expect(rows.nth(1)).to_contain_text("77 observations")
    page.keyboard.press("Enter")  # the focus has outlived the update
    expect(page.locator("#name")).to_have_text("s141")

    page.get_by_role("searchbox").fill("")
    page.get_by_label("Only drifting").check()
    expect(rows).to_have_count(1)
    page.get_by_role("searchbox").press("Enter")
    expect(page.locator("#name")).to_have_text("shifted")
    page.locator("#density").press("ArrowRight")
    expect(page.locator("#readout")).to_contain_text("% of the values are at or below")


def test_nothing_overflows_a_phone(page, site):
    name = "x" * 300
    site.publish((name, snapshot_of("huge offset")))
    page.set_viewport_size({"width": 360, "height": 740})
    view(page, site, name)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("#density").bounding_box()["width"] > 280


def test_lag_and_rejects_are_shown(page, site):
    site.status.lag = {0: 1000, 1: 234}
    site.status.rejected.update(malformed=4, no_stream=1)
    site.status.phase = "recovering"
    page.goto(site.url)
    expect(page.locator("#state")).to_contain_text("Recovering")
    expect(page.locator("#lag")).to_have_text("1,234")
    page.get_by_text("5 records").click()
    expect(page.locator("#reasons tr")).to_have_text(["malformed4", "no_stream1"])


def test_a_lost_worker_is_announced_and_found_again(page, site):
    site.publish(("a", snapshot_of("thinned")))
    view(page, site, "a")
    site.close()
    expect(page.get_by_role("alert")).to_contain_text("The worker does not answer")
    expect(page.locator("#state")).to_have_text("Disconnected")
    expect(page.locator("#density path.density")).to_be_visible()
    with Site(broker=site.settings.broker, prefix=site.settings.prefix, port=int(site.url.rpartition(":")[2])):
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(page.locator("#state")).to_contain_text("Live")


@pytest.mark.system
def test_a_lost_broker_is_named(page):
    address = f"127.0.0.1:{free_port()}"
    with Site(broker=address) as site:
        page.goto(site.url)
        expect(page.get_by_role("alert")).to_contain_text(f"cannot reach Kafka at {address}")


def test_a_real_worker_draws_its_events(page, kafka, prefix, start_worker):
    worker = start_worker()
    page.goto(worker.url)

    def flowing():
        send(kafka.address, f"{prefix}.observations", [(MARKUP, {"value": [1.5, 2.5, None, 4.0]}), (MARKUP, b"{")])
        return re.match(r"[\d.]*[1-9]", page.locator("#throughput").inner_text())

    wait_until(flowing, "a throughput above zero", interval=0.5)
    expect(page.locator("#name")).to_have_text(MARKUP)
    expect(page.locator("#facts")).to_contain_text("75%")
    expect(page.locator("#density path.density")).to_be_visible()
    expect(page.locator("#rejected")).not_to_have_text("0")
