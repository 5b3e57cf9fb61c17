import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.kafka import create_topic
from tests.support.processes import system_tool
from tests.web.site import Site

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=system_tool("chromium"))


@pytest.fixture
def page(browser):
    """Any script error, or any request to another server, fails the test."""
    errors, hosts = [], set()
    with browser.new_page(viewport={"width": 1300, "height": 900}) as page:
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: "Failed to load" in line.text or errors.append(line.text))
        page.on("request", lambda request: hosts.add(request.url.split("/")[2]))
        yield page
    assert errors == []
    assert len(hosts) == 1


@pytest.fixture
def site(kafka, prefix):
    create_topic(kafka.address, f"{prefix}.snapshots", partitions=2, config={"cleanup.policy": "compact"})
    with Site(broker=kafka.address, prefix=prefix) as site:
        yield site
