"""Put the output and the pictures of the pages in place: python docs/refresh.py"""

import contextlib
import io
import re
from pathlib import Path

import matplotlib

PAGE = Path(__file__).resolve().with_name("tutorial.md")
names = {}


def run(block):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(block[1], names)
    printed = f"\n```text\n{output.getvalue()}```\n" if output.getvalue() else ""
    return f"```python\n{block[1]}```\n{printed}"


matplotlib.use("Agg")
matplotlib.rcParams["savefig.dpi"] = 80
with contextlib.chdir(PAGE.with_name("images")):
    blocks = re.compile(r"^```python\n(.*?)^```\n(\n```text\n.*?^```\n)?", re.M | re.S)
    PAGE.write_text(blocks.sub(run, PAGE.read_text(encoding="utf-8")), encoding="utf-8")
    for page in ("recipes.md", "geometries.md"):
        for block in blocks.finditer(PAGE.with_name(page).read_text(encoding="utf-8")):
            exec(block[1], names)
    Path("log.csv").unlink()
