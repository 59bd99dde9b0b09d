"""Headless Chromium, driven by Playwright."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import Page, sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def open_page(url, *, width=1280, height=900, dark=False, allow_errors=False) -> Iterator[Page]:
    """Open a loopback or file URL. Fails on exit if the page logged an error, opened a dialog or asked another host."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert chromium, "install Chromium, and put it on PATH"
    errors, intrusions = [], []

    def keep_local(route):
        if urlsplit(route.request.url).hostname in (None, "127.0.0.1"):
            route.continue_()
        else:
            intrusions.append(f"asked for {route.request.url}")
            route.abort()

    def note_dialog(dialog):
        intrusions.append(f"opened a dialog: {dialog.message}")
        dialog.dismiss()

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser:
        page = browser.new_page(viewport={"width": width, "height": height}, color_scheme="dark" if dark else "light")
        page.set_default_timeout(60_000)
        page.route("**/*", keep_local)
        page.on("dialog", note_dialog)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        page.goto(url)
        yield page
    assert not intrusions, intrusions
    assert allow_errors or not errors, errors
