"""When machine code is reused, tried on a kernel of the test's own."""

import ast
import os
from pathlib import Path

import pytest
from helpers import run_python

import odl_brt as brt

KERNEL = """
from constants import FACTOR
from odl_brt._core.jit import kernel

@kernel
def scale(x):
    return FACTOR * x

try:
    print(scale(2), sum(scale.stats.cache_hits.values()))
except RuntimeError as error:
    print(error)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "main.py").write_text(KERNEL)
    (tmp_path / "constants.py").write_text("FACTOR = 3")
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    return lambda **more: run_python("-B", tmp_path / "main.py", env=settings | more).strip()


@pytest.mark.slow
def test_a_change_to_another_source_recompiles(run, tmp_path):
    assert [run(), run()] == ["6 0", "6 1"]
    (tmp_path / "constants.py").write_text("FACTOR = 5")
    assert run() == "10 0"


@pytest.mark.slow
def test_a_cache_that_cannot_be_read_or_written_costs_a_compilation(run, tmp_path):
    run()
    (index,), (code,) = ((tmp_path / "cache").rglob(f"*.{suffix}") for suffix in ("nbi", "nbc"))
    index.write_bytes(b"")
    code.unlink()
    code.mkdir()
    assert run() == "6 0"


@pytest.mark.slow
def test_an_index_that_leads_to_old_code_is_not_followed(run, tmp_path):
    run()
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    old = code.read_bytes()
    (tmp_path / "constants.py").write_text("FACTOR = 5")
    os.utime(tmp_path / "main.py", (1, 1))  # an upgrade touches it, so Numba starts its index anew
    run()
    for path in (tmp_path / "cache").rglob("*.nbc"):  # as if the new code was never written
        path.write_bytes(old)
    assert run() == "10 0"


@pytest.mark.slow
def test_says_that_it_needs_the_compiler(run):
    assert "NUMBA_DISABLE_JIT is set" in run(NUMBA_DISABLE_JIT="1")


def test_kernels_draw_only_on_sources_that_the_cache_watches():
    strays, kernels = [], 0
    for path in Path(brt.__file__).parent.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        imports = [
            node
            for node in tree.body
            if isinstance(node, ast.ImportFrom)
            and node.level > 1
            and "simd" not in ast.unparse(node)
        ]
        foreign = {alias.asname or alias.name for node in imports for alias in node.names}
        for node in tree.body:
            if {"kernel", "helper", "inlined"} & set(
                map(ast.unparse, getattr(node, "decorator_list", []))
            ):
                kernels += 1
                used = (part for line in node.body for part in ast.walk(line))
                strays += [(node.name, p.id) for p in used if getattr(p, "id", None) in foreign]
    assert kernels > 20
    assert strays == []


@pytest.mark.slow
def test_the_kernels_compile_for_a_debugger(tmp_path):
    code = (
        "import odl_brt as brt;"
        "op = brt.BrokenRayTransform(brt.disc_space(8), brt.DiscGeometry(1.0, 1, [0.0]));"
        "print(round(op(op.domain.one()).asarray().item(), 6))"
    )
    settings = {"NUMBA_DEBUGINFO": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert float(run_python("-c", code, env=os.environ | settings)) == 2
