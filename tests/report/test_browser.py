"""The page as Chromium lays it out. It skips if there is none."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from jaxswap.present.report.page import render
from tests.report.made_up import HOSTILE, SPELLED, contents_of

NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
BROWSER = next(filter(None, map(shutil.which, NAMES)), None)
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    # Chromium does not start as root with its sandbox on.
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
# The page runs no script, so one outside measures it through frames.
MEASURE = """
const box = element => element.getBoundingClientRect();
const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
function measure(frame) {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const labels = all("figure").map(fig => [fig, [...fig.querySelectorAll(".plot > svg > text")]]);
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    heading: page.querySelector("h1").textContent,
    fetched: frame.contentWindow.performance.getEntriesByType("resource").length,
    plots: all(".plot > svg").map(plot => [box(plot).width, box(plot).height]),
    strays: labels.flatMap(([fig, texts]) => texts.filter(x => !meet(box(x), box(fig)))).length,
    clashes: labels.flatMap(([, texts]) => texts.filter(
      (a, k) => texts.slice(0, k).some(b => meet(box(a), box(b)))).map(a => a.textContent)),
    scrolled: all(".scroll").filter(x => x.scrollWidth > x.clientWidth + 1).length,
  };
}
onload = () => {
  const layouts = [...document.querySelectorAll("iframe")].map(measure);
  document.body.textContent = JSON.stringify(layouts);
};
"""


@pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome is installed")
def test_the_page_fits_a_desk_and_a_phone(sample, tmp_path):
    page = html.escape(render(contents_of(sample, ["plain", HOSTILE * 9])))
    frames = [f'<iframe width={x} height=900 srcdoc="{page}"></iframe>' for x in (1400, 360)]
    harness = tmp_path / "harness.html"
    harness.write_text(f"<meta charset=utf-8><script>{MEASURE}</script>{''.join(frames)}", "utf-8")
    profile = f"--user-data-dir={tmp_path / 'profile'}"
    command = [BROWSER, *FLAGS, profile, "--dump-dom", harness.as_uri()]
    dump = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=180)
    wide, narrow = json.loads(html.unescape(re.search("<body>(.*)</body>", dump.stdout)[1]))
    assert wide["scrolled"] == 0
    for layout in (wide, narrow):
        assert layout["heading"].startswith(SPELLED)
        assert (layout["overflow"], layout["fetched"], layout["strays"]) == (0, 0, 0)
        assert layout["clashes"] == []
        assert len(layout["plots"]) == 16
        assert all(width > 150 and height > 120 for width, height in layout["plots"])
