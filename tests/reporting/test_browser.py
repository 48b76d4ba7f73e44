"""The pages in headless Chromium, framed at a phone's width by a page that measures them."""

import html
import json
import os
import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import evaopt
from reporting.pages import stored

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--enable-logging=stderr",
    "--dump-dom",
]
CHART_COUNTS = {"plan": 7, "comparison": 8, "backtest": 3, "investment": 2}
MEASURE = """<script>
onload = () => {
  console.log("measuring");
  document.querySelector("pre").textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument;
    const isDrawn = svg => svg.getBoundingClientRect().height > 100 && svg.getBBox().width > 100;
    const pixels = text => parseFloat(frame.contentWindow.getComputedStyle(text).fontSize) * text.getScreenCTM().a;
    return {
      drawn: [...page.querySelectorAll("figure svg")].filter(isDrawn).length,
      smallest: Math.min(...[...page.querySelectorAll("svg text:not([transform*='rotate(-90'])")].map(pixels)),
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      scripts: page.scripts.length,
    };
  }));
};
</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_every_chart_is_drawn_with_no_error_and_no_request(tmp_path):
    for kind in CHART_COUNTS:
        evaopt.report(stored(kind), out=tmp_path / f"{kind}.html")
    frames = "".join(f'<iframe src="{kind}.html" width="400"></iframe>' for kind in CHART_COUNTS)
    (tmp_path / "all.html").write_text(f'<!doctype html><link rel="icon" href="data:,">{frames}<pre></pre>{MEASURE}')
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/all.html"
        command = [CHROMIUM, *FLAGS, *as_root, f"--user-data-dir={tmp_path / 'profile'}", address]
        try:
            run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
        finally:
            server.shutdown()

    # A request elsewhere would break the page's security policy, which the console reports.
    (only_message,) = [line for line in run.stderr.splitlines() if ":CONSOLE" in line]
    assert "measuring" in only_message
    assert sorted(asked) == sorted(f"/{name}.html" for name in ("all", *CHART_COUNTS))
    pages = json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", run.stdout)[1]))
    assert [page["drawn"] for page in pages] == list(CHART_COUNTS.values())
    assert all(page["smallest"] > 8.5 and not page["overflow"] and not page["scripts"] for page in pages), pages
