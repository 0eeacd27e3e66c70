import pytest
from playwright.sync_api import expect

from web.tests.browser import Decoder, Site, chromium

# In milliseconds. Nothing waits this long unless it fails.
PATIENCE = 60_000
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="session")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def site():
    with Site() as server:
        yield server


@pytest.fixture
def page(browser):
    """It fails the test if a script throws, or if anything is asked of another host."""
    with browser.new_context() as context:
        faults = []
        context.set_default_timeout(PATIENCE)
        context.on("weberror", lambda event: faults.append(event.error))
        local = ("http://127.0.0.1:", "blob:", "data:")
        context.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
        yield context.new_page()
        assert faults == []


@pytest.fixture(scope="session")
def decoder(browser):
    """One for all tests, so each also shows that it has outlived the files before."""
    with Site() as server, browser.new_context() as context:
        yield Decoder(context.new_page(), server)
