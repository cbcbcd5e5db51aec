import os
import shutil

import pytest
from playwright.sync_api import sync_playwright
from report_page import ReportPage

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=CHROMIUM or "chromium", args=flags)


@pytest.fixture
def open_report(browser):
    """From the disk and offline. No script may fail, and nothing may be asked of the network."""
    context = browser.new_context(offline=True, viewport={"width": 1000, "height": 700})
    context.grant_permissions(["clipboard-read", "clipboard-write"])
    faults = []
    context.on("weberror", lambda fault: faults.append(fault.error))
    context.on(
        "request", lambda asked: asked.url.startswith(("file:", "data:")) or faults.append(asked)
    )

    def open_folder(folder):
        page = context.new_page()
        page.goto((folder / "report.html").absolute().as_uri())
        return ReportPage(page)

    yield open_folder
    context.close()
    assert faults == []
