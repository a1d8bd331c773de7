"""Real headless Chromium, for the pages that streamuq makes."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright


@contextmanager
def opened_page(**context):
    """A page whose `problems` collect console errors, and whose `requested` collect URLs."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        page = browser.new_page(**context)
        page.problems, page.requested = [], []
        page.on("console", lambda line: line.type == "error" and page.problems.append(line.text))
        page.on("pageerror", lambda error: page.problems.append(str(error)))
        page.on("request", lambda request: page.requested.append(request.url))
        yield page
        browser.close()


# For each visible text: its words, its contrast with all that lies behind it, and if it is large.
_CONTRASTS = """() => {
  const pen = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  const luminance = (colour, alpha = 1) => {
    Object.assign(pen, { fillStyle: colour, globalAlpha: alpha }).fillRect(0, 0, 1, 1);
    const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map((byte) => byte / 255)
      .map((v) => (v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4));
    return 0.2126 * r + 0.7152 * g + 0.0722 * b;
  };
  return [...document.body.querySelectorAll("*")].flatMap((node) => {
    const own = [...node.childNodes].filter((child) => child.nodeType === Node.TEXT_NODE);
    const words = node.placeholder || own.map((child) => child.data).join("").trim();
    if (!words || !node.checkVisibility() || node.disabled) return [];
    const layers = [];
    for (let at = node; at; at = at.parentElement) layers.unshift(getComputedStyle(at));
    const behind = ["white", ...layers.map((layer) => layer.backgroundColor)]
      .map((colour) => luminance(colour)).at(-1);
    const style = getComputedStyle(node, node.placeholder ? "::placeholder" : null);
    const opacity = layers.reduce((product, layer) => product * layer.opacity, 1);
    const ink = luminance(node instanceof SVGElement ? style.fill : style.color, opacity);
    const ratio = (Math.max(ink, behind) + 0.05) / (Math.min(ink, behind) + 0.05);
    return [[words, ratio, parseFloat(style.fontSize) >= (style.fontWeight >= 700 ? 18.67 : 24)]];
  });
}"""


def faint_texts(page):
    """The visible texts whose contrast is below level AA of WCAG 2, each with its ratio."""
    contrasts = page.evaluate(_CONTRASTS)
    assert contrasts, "the page shows no text"
    return {words: ratio for words, ratio, large in contrasts if ratio < (3 if large else 4.5)}
