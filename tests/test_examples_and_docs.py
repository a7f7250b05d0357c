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
# For each example: what it prints before a number, and the range of that number in a quick run.
RESULTS = {
    "calibrate": {"as drawn:": (15, 30), "calibrated:": (0, 4), "angle 0 +45.000°": (46.8, 47.2)},
    "choose_detectors": {"^30°:": (50, 80), "30°, -75°:": (0, 17)},
    "compare_methods": {"The default": (0, 13), r"TSVD \(!\)": (25, 40)},
    "dask_volume": {"error in the plane y = 0:": (0, 8)},
    "diagnose": {"check=False: error": (20, 45), "check=True: error": (0, 6)},
    "fluorescence": {"excitation recovered:": (0, 10), "emission recovered:": (0, 7)},
    "from_intensities": {"thin rays +attenuation": (0, 2.5), "^widths found +attenuation": (0, 9)},
    "joint_transmission": {"scattered: whole error": (70, 85), "both: whole error": (0, 65)},
    "natural_image": {"moon: whole error": (0, 3), "camera: whole error": (0, 5)},
    "overview": {"error:": (0, 16)},
    "paper_experiments": {r"133 +0% +15.8% +[\d.]+%": (0, 16)},
    "self_absorption": {"Fe, as scanned:": (60, 100), "Fe, corrected:": (0, 10)},
    "slab": {"^tv": (0, 20), "^tikhonov": (0, 23)},
    "tsvd_cliff": {r"15° +7": (0, 30), r"15° +7 +[\d.]+%": (1000, 1e4)},
    "unrolled_network": {"TV +mean error": (0, 10), "network +mean error": (0, 85)},
}
# These run by default, and the others with the slow tests.
QUICK = {"README", "tutorial", "compare_methods", "overview", "diagnose", "contributing"}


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


def marked(paths):
    return [
        pytest.param(path, id=path.name, marks=[] if path.stem in QUICK else [pytest.mark.slow])
        for path in paths
    ]


@pytest.mark.parametrize("script", marked(SCRIPTS))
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
    if script.parent.name == "examples":  # a benchmark's quick run is too small to mean anything
        for before, (least, most) in RESULTS[script.stem].items():
            assert least <= float(re.search(before + r"\s*([\d.]+)", output, re.M)[1]) < most, (
                before
            )
        assert list(tmp_path.glob("*.png"))


@pytest.mark.parametrize("page", marked(PAGES))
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
