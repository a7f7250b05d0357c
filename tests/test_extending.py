"""The recipes of docs/contributing.md, followed on a copy of the package."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import run_python

import odl_brt as brt

CHECK = """
from ..._scan.findings import Finding

def bright(scan):
    return Finding("bright", "It is bright.", "Dim it.") if scan.screening.stack.max() > 9 else None
"""
METHOD = """
from .._scan.measurements import Measurements
from .solver import Result, finish

def flat(op, x, rhs, *, level=1.0, noise=None, weights=None, callback=None):
    finish(Measurements(op, rhs, weights), x, level, callback)
    return Result(level, float("nan"), 1)
"""
GEOMETRY = """
from dataclasses import dataclass

from . import axes
from .base import Geometry
from .slab import SlabLayout

@dataclass(frozen=True, eq=False)
class LiftedLayout(SlabLayout):
    lift: float
    name = "lifted"

    def origins(self):
        return self.sources + 1j * self.lift

class LiftedGeometry(Geometry):
    _kind = LiftedLayout

    def __init__(self, scatter_angle, sources=8, vertices=8, *, width=2.0, thickness=2.0, lift=0.0):
        places = [axes.positions("axis", n, -1, 1, "slab", "width") for n in (sources, vertices)]
        angles = axes.scatter_angles(scatter_angle)
        self._layout = LiftedLayout(angles, *places, width, thickness, lift)
"""
SCRIPT = """
import json
import numpy as np
import odl_brt as brt
from odl_brt._cli import main

main("simulate --scatter-angle 45deg --sources 8 --vertices 8 --lift 0.1 -o a.npz".split())
main("reconstruct a.npz --method flat --level 3 --no-check -o a.npy".split())
scan = brt.io.load("a.npz")
op = brt.BrokenRayTransform(brt.slab_space(8), scan.geometry)
counts = brt.optics.simulate(op, 0.5, 1, gain=1e4)
found = brt.optics.reconstruct(op, counts, gain=1e4, scattering=1, method="flat", check=False)
print(json.dumps({
    "geometry": repr(scan.geometry),
    "command line": np.load("a.npy").mean(),
    "optics": found.attenuation.asarray().mean(),
    "compare": str(brt.compare(op, scan.data, methods=["flat"], check=False)),
    "check": [brt.diagnose(op, k * scan.data).outcomes["bright"] for k in (1, 100)],
}))
"""


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("copy")
    package = shutil.copytree(Path(brt.__file__).parent, folder / "odl_brt")
    method = '"flat": Method("flat:flat", {"level": ("number", "the value of every pixel")}),'
    check = '__import__("importlib").import_module(".bright", __name__).bright,'
    sizes = '"lifted": {"lift": ("number", "how far the vertices are raised")},'
    for name, code, listing, before, line in [
        ("_trust/checks/bright.py", CHECK, "_trust/checks/__init__.py", "    rays.spikes,", check),
        ("_methods/flat.py", METHOD, "_methods/__init__.py", '    "tv": ', method),
        ("_geometry/lifted.py", GEOMETRY, "_geometry/__init__.py", '    "slab": {', sizes),
    ]:
        (package / name).write_text(code)
        (package / listing).write_text(
            (package / listing).read_text().replace(before, line + before)
        )
    return json.loads(run_python("-c", SCRIPT, cwd=folder).splitlines()[-1])


@pytest.mark.slow
def test_a_file_and_a_line_add_a_check_a_method_or_a_geometry(found):
    assert found["check"] == ["passed", "found"]
    assert (found["command line"], found["optics"]) == (3, 1)
    assert "level=1" in found["compare"]
    assert found["geometry"].startswith("LiftedGeometry")
    assert "lift=0.1" in found["geometry"]
