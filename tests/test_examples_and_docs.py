"""Every example, and every snippet in the README and the docs, runs."""

import importlib.util
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import odl_brt as brt
from odl_brt._cli import main

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted(
    path
    for path in (ROOT / "examples").rglob("*.py")
    if path.stem not in ("shared", "objects", "beamline")
)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# What an example prints before its error, and the most that this may be, in per cent.
ERRORS = {
    "dask_volume": ("error in the plane y = 0:", 8),
    "self_absorption": ("Fe, corrected:", 20),
}


def missing_extra(code):
    needs = {
        "astra": r"astra|fbp|radon_op",
        "torch": "torch",
        "corrct": "corrct",
        "deepinv": "deepinv",
    }
    return any(re.search(v, code) and not importlib.util.find_spec(k) for k, v in needs.items())


def numbers(output):
    return [
        float(word)
        for word in re.findall(r"\d+(?:\.\d+)?(?:e-\d+)?", re.sub(r"[\d.]+ s\b", "", output))
    ]


def marked(script):
    return pytest.param(script, marks=[pytest.mark.slow] * (script.parent.name == "benchmarks"))


@pytest.mark.parametrize("script", list(map(marked, SCRIPTS)), ids=lambda path: path.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    if missing_extra(script.read_text(encoding="utf-8")):
        pytest.skip("needs an extra")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), "--quick"])
    monkeypatch.syspath_prepend(script.parent)
    runpy.run_path(str(script), run_name="__main__")
    output = capsys.readouterr().out
    assert re.search(r"\d", output)
    assert not re.search(r"\bnan\b", output)
    if script.stem in ERRORS:
        pattern, most = ERRORS[script.stem]
        assert float(re.search(pattern + r"\s*([\d.]+)%", output)[1]) < most
    assert script.parent.name == "benchmarks" or list(tmp_path.glob("*.png"))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    blocks = r"^```(python|sh)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?"
    for language, code, shown in re.findall(blocks, text, re.M | re.S):
        if missing_extra(code) or (page.stem == "pytorch" and missing_extra("torch")):
            continue
        if language == "python":
            capsys.readouterr()
            exec(compile(code, page.name, "exec"), names)
            if shown:  # times vary, and last digits do between versions of the dependencies
                assert numbers(capsys.readouterr().out) == pytest.approx(numbers(shown), rel=0.15)
        for line in code.replace("\\\n", " ").splitlines():
            if line == "python examples/beamline.py":
                monkeypatch.setattr(sys, "argv", ["", "--quick"])
                runpy.run_path(str(ROOT / line.split()[1]), run_name="__main__")
            if line.startswith("odl-brt "):
                assert main(shlex.split(line)[1:]) == 0, line
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for script in re.findall(r"examples/[\w/]+\.py", text):
        assert (ROOT / script).exists(), script


@pytest.mark.slow
def test_the_recipes_work_at_twice_the_size_and_in_other_units(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
    code = "".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S))
    exec(code.replace("size, radius = 40, 1.0", "size, radius = 80, 0.02"), names := {})
    assert names["op"].domain == brt.disc_space(80, radius=0.02)  # the page asserts its own errors


def test_the_api_page_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(r"^\.\. auto\w+:: odl_brt\.(\w+)", text, re.M)
    assert sorted(listed) == sorted(brt.__all__)
