"""A page in headless Chromium, with no network."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = shutil.which("chromium")


@contextmanager
def opened(path):
    """Fails on leaving if the page had an error, or asked for anything but itself."""
    faults = []
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=CHROMIUM, args=["--enable-unsafe-swiftshader"]
        )
        page = browser.new_context(offline=True, viewport={"width": 1100, "height": 900}).new_page()
        page.set_default_timeout(120_000)
        own = ("data:", "blob:", path.as_uri())
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        yield page
        browser.close()
    assert not faults, faults


def middle(page, selector):
    (element := page.locator(selector).first).scroll_into_view_if_needed()
    box = element.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def until(page, condition):
    """The page's policy forbids the evaluation that `wait_for_function` needs."""
    for _ in range(600):
        if page.evaluate(condition):
            return
        page.wait_for_timeout(100)
    raise AssertionError(condition)
