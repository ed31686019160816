"""Opens each kind of report in headless Chromium, on a laptop's screen and at the width of a printed page.

Usage: python tests/browser.py BINARY
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

# A frame measures the report, because the report itself may run no script.
PROBE = """<iframe src="{page}" width="{width}" height="800" style="border: 0"></iframe><pre id="out"></pre>
<script>
document.querySelector("iframe").onload = (event) => {{
  const page = event.target.contentDocument;
  const charts = [...page.querySelectorAll("svg")];
  const spills = (svg) => [...svg.querySelectorAll("text")].filter((text) => {{
    const [inner, outer] = [text.getBoundingClientRect(), svg.getBoundingClientRect()];
    return inner.width > 0 && (inner.left < outer.left - 1 || inner.right > outer.right + 1);
  }});
  document.getElementById("out").textContent = JSON.stringify({{
    charts: charts.filter((svg) => svg.getBoundingClientRect().height > 60).length,
    cut_labels: charts.flatMap(spills).map((text) => text.textContent.trim()),
    too_wide: page.documentElement.scrollWidth > page.documentElement.clientWidth,
    requests: event.target.contentWindow.performance.getEntriesByType("resource").length,
    foreign: page.querySelectorAll("script, img, a, link, marquee").length,
    shows_markup: page.body.innerText.includes("<marquee>"),
  }});
}};
</script>"""

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
SCRIPT = """// <marquee>
fn rebalance(problem) {
    let count = recall("count", 0);
    remember("count", count + 1);
    if count % 9 == 4 { problem.benchmark } else if count % 9 != 7 { problem.optimize() }
}"""


def chromium(folder: Path, *arguments: str) -> str:
    sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
    flags = ["--headless", "--disable-gpu", f"--user-data-dir={folder / 'profile'}", *sandbox, *QUIET]
    done = subprocess.run(["chromium", *flags, *arguments], capture_output=True, text=True, check=True, timeout=120)
    return done.stdout


def measure(folder: Path, page: str, width: int) -> dict:
    probe = folder / "probe.html"
    probe.write_text(PROBE.format(page=page, width=width))
    dump = chromium(folder, "--allow-file-access-from-files", "--window-size=1500,900", "--dump-dom", probe.as_uri())
    return json.loads(re.search(r'<pre id="out">(.*?)</pre>', dump).group(1))


def main() -> None:
    binary = Path(sys.argv[1]).resolve()
    reports = [
        ("run", "run mixed.rhai --to 2014-01-01", 22),
        ("batch", "batch optimal mean_variance --sweep lambda=1,5 --to 2011-06-01", 9),
        ("desk", "rebalance optimal --value 1e7", 2),
        ("frontier", "frontier --mandate long_short", 3),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "mixed.rhai").write_text(SCRIPT)
        for name, command, charts in reports:
            subprocess.run([binary, *command.split(), "--out", name], cwd=folder, check=True, capture_output=True)
            for width in (1366, 794):
                seen = measure(folder, f"{name}/report.html", width)
                wanted = {"cut_labels": [], "too_wide": False, "requests": 0, "foreign": 0}
                assert seen == wanted | {"charts": charts, "shows_markup": name == "run"}, (name, width, seen)
            chromium(folder, f"--print-to-pdf={folder / 'page.pdf'}", (folder / name / "report.html").as_uri())
            pages = len(re.findall(rb"/Type\s*/Page\b", (folder / "page.pdf").read_bytes()))
            assert 1 <= pages <= 10, (name, pages)
            print(f"{name}: {charts} charts, {pages} printed pages")


if __name__ == "__main__":
    main()
