"""Headless Chromium, driven by Playwright."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import Browser, Page, sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

# WCAG 2.2's ratio for each visible text, against the backgrounds behind it. A canvas resolves and blends the colours.
_POOR_CONTRAST = """() => {
  const canvas = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  const luminance = (colours) => {
    for (const colour of ["#fff", ...colours]) { canvas.fillStyle = colour; canvas.fillRect(0, 0, 1, 1); }
    const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map((byte) => byte / 255)
      .map((share) => (share <= 0.04045 ? share / 12.92 : ((share + 0.055) / 1.055) ** 2.4));
    return 0.2126 * r + 0.7152 * g + 0.0722 * b;
  };
  const poor = new Set();
  for (const node of document.querySelectorAll("body *")) {
    const isLine = node.matches(".chart .line");
    const hasText = [...node.childNodes].some((child) => child.nodeType === 3 && child.data.trim());
    if (!(hasText || isLine) || !node.checkVisibility()) continue;
    const behind = [];
    let opacity = 1;
    for (let up = node; up; up = up.parentElement) {
      behind.unshift(getComputedStyle(up).backgroundColor);
      opacity *= getComputedStyle(up).opacity;
    }
    const colour = getComputedStyle(node)[node.matches("text") ? "fill" : "color"];
    const seen = `color-mix(in srgb, ${colour} ${100 * opacity}%, transparent)`;
    const [dark, light] = [luminance(behind), luminance([...behind, seen])].sort((one, other) => one - other);
    const ratio = (light + 0.05) / (dark + 0.05);
    if (ratio < (isLine ? 3 : 4.5)) poor.add(`${node.tagName}.${node.getAttribute("class")}: ${ratio.toFixed(2)}`);
  }
  return [...poor];
}"""


@contextmanager
def launch() -> Iterator[Browser]:
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert chromium, "install Chromium, and put it on PATH"
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser:
        yield browser


@contextmanager
def open_page(url, **options) -> Iterator[Page]:
    """As `open_tab`, in a browser of its own."""
    with launch() as browser, open_tab(browser, url, **options) as page:
        yield page


@contextmanager
def open_tab(browser, url, *, width=1280, height=900, dark=False, allow_errors=False, clock=False) -> Iterator[Page]:
    """Open a loopback or file URL. Fails on exit if the page logged an error, opened a dialog or asked another host.

    With `clock`, `page.clock` moves the page's time.
    """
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

    viewport = {"width": width, "height": height}
    with browser.new_context(viewport=viewport, color_scheme="dark" if dark else "light") as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.route("**/*", keep_local)
        page.on("dialog", note_dialog)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        if clock:
            page.clock.install()
        page.goto(url)
        yield page
    assert not intrusions, intrusions
    assert allow_errors or not errors, errors


def poor_contrast(page):
    """The kinds of text and of line that miss level AA."""
    return page.evaluate(_POOR_CONTRAST)


def boxes(page, selector):
    """Of the elements that are shown."""
    shown = "parts => parts.filter(part => part.checkVisibility()).map(part => part.getBoundingClientRect().toJSON())"
    return page.locator(selector).evaluate_all(shown)


def overlapping(found):
    """The pairs of these boxes that share more than a pixel each way."""
    return [
        (one, other)
        for place, one in enumerate(found)
        for other in found[:place]
        if min(one["right"], other["right"]) - max(one["left"], other["left"]) > 1
        and min(one["bottom"], other["bottom"]) - max(one["top"], other["top"]) > 1
    ]
