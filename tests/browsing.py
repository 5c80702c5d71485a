"""`twinopt explore` as a user starts it, and its page in a real browser."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
PYTHON = os.environ.get("TWINOPT_PYTHON", sys.executable)  # another, to test an installed wheel
PATIENCE = 60_000  # milliseconds; only a fault should use them up


@contextmanager
def served(*arguments, **options):
    """The process, with the page's `address`."""
    command = [PYTHON, "-m", "twinopt", "explore", "--no-browser", *map(str, arguments)]
    options |= {"stdout": subprocess.PIPE, "text": True}
    # An empty folder, as `-m` would import twinopt, or any other module, from the current one.
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as empty,
        subprocess.Popen(command, cwd=empty, **options) as process,
    ):
        try:
            process.address = process.stdout.readline().strip()
            assert process.address
            yield process
        finally:
            process.send_signal(signal.SIGTERM)


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


class Tab:
    """`faults` gathers the page's own errors."""

    def __init__(self, browser, address, width=1440, height=810, **options):
        self.address, self.faults = address, []
        self.page = page = browser.new_page(viewport={"width": width, "height": height}, **options)
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", self.faults.append)
        page.on("console", lambda line: line.type == "error" and self.faults.append(line.text))

    def open(self, example=""):
        self.page.goto(f"{self.address}#gallery")
        self.page.wait_for_selector("#examples a")
        self.page.click(f"#examples a[href='#{example or 'yours'}']")
        self.page.wait_for_selector("#workspace")
        return self.wait()

    def wait(self, state="settled"):
        body = self.page.wait_for_selector(f"body:is([data-state={state}], [data-state=broken])")
        assert body.get_attribute("data-state") == state, self.page.inner_text("#problems")
        return self

    @property
    def text(self):
        return self.page.input_value("#text")

    def type(self, text):
        self.page.fill("#text", text)
        self.page.locator("#text").blur()
        return self

    def ages(self):
        """As shown, from the top."""
        cards = self.page.locator(".twin").all()
        return {c.get_attribute("data-twin"): c.locator(".age").text_content() for c in cards}

    def handle(self, name):
        return self.page.locator(f'.handle[data-id="{name}"]')

    def grab(self, name):
        """Press on a handle, and return where."""
        box = self.handle(name).locator(".halo").bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        self.page.mouse.move(x, y)
        self.page.mouse.down()
        return x, y

    def drag(self, name, right, down):
        x, y = self.grab(name)
        self.page.mouse.move(x + right, y + down, steps=3)
        self.page.mouse.up()
        return self.wait()
