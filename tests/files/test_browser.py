"""The reports as a browser lays them out, wide and narrow; and the plots' own files."""

import json
import os
import queue
import shutil
import signal
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from gpudpp._cli.main import main

pytestmark = pytest.mark.slow
SURVEY = Path(__file__).parents[2] / "docs/survey"
TREES = [str(SURVEY / "trees.xlsx"), "--window", str(SURVEY / "plot.geojson"), "--marks", "Species"]
PAGES = ["grid/report.html", "trees/summary.html", "oaks/fit.html", "broken.html"]

# Each page is measured in a frame of each width.
# A cell that breaks a word has more lines than words.
MEASURE = """<!DOCTYPE html><body><script>
async function measure(page, width) {
  const frame = Object.assign(document.createElement("iframe"), {src: page, width, height: 600});
  await new Promise(done => { frame.onload = done; document.body.append(frame); });
  const inner = frame.contentDocument, all = name => [...inner.querySelectorAll(name)];
  const lines = cell => {
    const range = inner.createRange();
    range.selectNodeContents(cell);
    return range.getClientRects().length;
  };
  return [`${page} ${width}`, {
    overflows: inner.documentElement.scrollWidth > inner.documentElement.clientWidth,
    split: all("td, th").map(c => [c.textContent, lines(c)])
      .filter(([t, n]) => n > t.split(" ").length),
    images: all("img").map(image => image.naturalWidth > 0 && image.width > 250),
  }];
}
Promise.all(PAGES.flatMap(page => [360, 1300].map(width => measure(page, width)))).then(
  found => fetch("/", {method: "POST", body: JSON.stringify(Object.fromEntries(found))}));
</script>"""
BROKEN = (
    '<p style="width:2000px">x</p><table><tr><td style="max-width:5px;word-break:break-all">100'
)


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    commands = {
        "grid": ["study", "gaussian", "--rho", "20,100", "--q", "0.2,0.5", "--replicates", "200"],
        "trees": ["summarize", *TREES],
        "oaks": [
            "fit",
            *TREES,
            "--type",
            "oak",
            "--family",
            "gaussian,poisson",
            "--bootstrap",
            "0",
        ],
    }
    for (name, command), kind in zip(commands.items(), ("pdf", "svg", "pdf"), strict=True):
        assert main([*command, "--out", str(folder / name), "--figures", kind]) == 0
    return folder


def browser(profile):
    if prefix := os.environ.get("GPUDPP_FIREFOX_PREFIX"):
        firefox = ["env", f"LD_LIBRARY_PATH={prefix}/lib", f"{prefix}/bin/firefox"]
    else:
        firefox = [shutil.which("firefox")]
    # All but this machine goes to a proxy that is not there, so the browser stays offline.
    if firefox[0]:
        settings = {"type": 1, "socks": "127.0.0.1", "socks_port": 9, "socks_remote_dns": True}
        lines = (f'user_pref("network.proxy.{k}", {json.dumps(v)});\n' for k, v in settings.items())
        (profile / "user.js").write_text("".join(lines))
        return [*firefox, "--headless", "--no-remote", "--profile", str(profile)]
    if not (chromium := shutil.which("chromium")):
        pytest.skip("there is no Firefox or Chromium")
    flags = [
        "--headless",
        "--no-sandbox",
        "--remote-debugging-port=0",
        "--proxy-server=127.0.0.1:9",
    ]
    return [chromium, *flags, f"--user-data-dir={profile}"]


def test_no_report_overflows_or_breaks_a_number(reports, tmp_path):
    command, posted = browser(tmp_path), queue.Queue()
    (reports / "measure.html").write_text(MEASURE.replace("PAGES", json.dumps(PAGES)))
    (reports / "broken.html").write_text(BROKEN)

    class Handler(SimpleHTTPRequestHandler):
        def do_POST(self):
            posted.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_error(404)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=reports)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address, quiet = f"http://127.0.0.1:{server.server_port}/measure.html", subprocess.DEVNULL
        with subprocess.Popen(
            [*command, address], stdout=quiet, stderr=quiet, process_group=0
        ) as process:
            try:
                found = posted.get(timeout=240)
            finally:
                os.killpg(process.pid, signal.SIGKILL)
                server.shutdown()
    assert len(found) == 2 * len(PAGES)
    for name, page in found.items():
        if name.startswith("broken"):
            assert (page["overflows"], page["split"]) == (True, [["100", 3]])
        else:
            assert (page["overflows"], page["split"], set(page["images"])) == (False, [], {True}), (
                name
            )


def test_the_plots_have_files_of_their_own(reports):
    assert (reports / "grid/models.pdf").read_bytes().startswith(b"%PDF")
    assert b"/Type3" not in (reports / "oaks/fit-residuals.pdf").read_bytes()
    assert "<svg" in (reports / "trees/summary-l-between-oak-and-birch.svg").read_text()
    assert "fit-l.pdf" in json.loads((reports / "oaks/fit.json").read_text())["files"]


def test_a_fits_report_has_units_and_no_figure_that_depends_on_them_unnamed(reports):
    page = (reports / "oaks/fit.html").read_text()
    for words in ("<td>per m²</td>", "Equal area, from WGS 84", "log likelihood over Poisson"):
        assert words in page
    assert "<th>AIC</th>" not in page
