"""Runs the commands and the Python of each page of the manual, from the top, in an empty folder.

- A block `sh` or `python` is run. One that begins with `# In a checkout` needs the source, and is passed over.
- A block `toml` or `rhai` that begins with a comment of a file's name is saved as that file. The Rust tests run
  every block of Rhai and TOML by itself.
- A picture's title names the file that the page's own blocks make it from: an image, or a report to photograph.

The program and the Python package are those of the environment that runs this.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r'!\[[^\]]*\]\((\S+)(?: "([^"]+)")?\)')
FILE_NAME = re.compile(r"(?:#|//) ([\w-]+\.\w+)\n")
LANGUAGES = {"sh", "python", "toml", "rhai", "text"}
IN_A_CHECKOUT = "# In a checkout"
# An example of the gallery is shorter than this.
GALLERY_LINES = 40
# As wide as a report, and high enough for its first plots.
WINDOW = "1120,1140"


def pages() -> list[Path]:
    return [ROOT / "README.md", ROOT / "python/README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def lint(page: Path) -> None:
    """Refuses what would escape being run."""
    text = page.read_text()
    blocks = BLOCK.findall(text)
    faults = [f"a block of the unknown language `{language}`" for language, _ in blocks if language not in LANGUAGES]
    if re.search(r"\n\n {4,}\S", BLOCK.sub("", text)):
        faults.append("an indented block; fence it")
    faults += [f"no title that says what makes {path}" for path, source in PICTURE.findall(text) if not source]
    lines = sum(code.count("\n") for language, code in blocks if language != "text")
    if page.parent.name == "gallery" and page.name != "index.md" and lines >= GALLERY_LINES:
        faults.append(f"{lines} lines of code")
    if faults:
        raise SystemExit(f"{page} has {faults[0]}")


def photograph(report: Path, picture: Path) -> None:
    sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
    quiet = ["--disable-background-networking", "--disable-component-update", "--no-first-run", "--hide-scrollbars"]
    flags = ["--headless", "--disable-gpu", f"--user-data-dir={Path.cwd() / '.profile'}", f"--window-size={WINDOW}"]
    command = ["chromium", *flags, *sandbox, *quiet, f"--screenshot={picture}", report.as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)


def follow(page: Path, redraws: bool) -> None:
    """Does what a reader does, in the current folder."""
    text = page.read_text()
    names: dict[str, object] = {"__name__": "__main__"}
    for language, code in BLOCK.findall(text):
        saved = FILE_NAME.match(code)
        if code.startswith(IN_A_CHECKOUT):
            continue
        if language == "sh":
            subprocess.run(["bash", "-euo", "pipefail", "-xc", code], check=True)
        elif language == "python":
            exec(compile(code, f"a block of {page.name}", "exec"), names)
        elif saved:
            Path(saved[1]).write_text(code)
    for path, source in PICTURE.findall(text):
        made, picture = Path(source).resolve(strict=True), page.parent / path
        if redraws:
            (photograph if made.suffix == ".html" else shutil.copyfile)(made, picture)
        picture.resolve(strict=True)


def try_page(page: Path, flags: list[str]) -> bool:
    tools = Path(sys.executable).parent
    environment = os.environ | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}", "MPLBACKEND": "agg"}
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-B", "-u", __file__, "--here", *flags, str(page)]
        done = subprocess.run(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
    if done.returncode or "--verbose" in flags:
        print(done.stdout)
    print(f"{page.relative_to(ROOT)}: {'FAILED' if done.returncode else 'ok'}, {time.monotonic() - began:.0f} s")
    return done.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, help="default: all")
    parser.add_argument("--pictures", action="store_true", help="also replace each picture by a new one")
    parser.add_argument("--verbose", action="store_true", help="show what the blocks print")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    chosen = [page.resolve() for page in options.pages] or pages()
    if options.here:
        follow(chosen[0], options.pictures)
        return
    for page in chosen:
        lint(page)
    flags = [f"--{flag}" for flag in ("pictures", "verbose") if getattr(options, flag)]
    # A picture of timings wants the machine to itself.
    with ThreadPoolExecutor(1 if options.pictures else 2) as pool:
        outcomes = list(pool.map(lambda page: try_page(page, flags), chosen))
    sys.exit(not all(outcomes))


if __name__ == "__main__":
    main()
