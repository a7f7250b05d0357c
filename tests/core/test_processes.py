"""Threads, child processes, and what importing the package does."""

import multiprocessing
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import random_element, run_python, transform

import odl_brt as brt


def round_trip(op):
    data = op(random_element(op.domain))
    return op.adjoint(data).asarray() + brt.tsvd_op(op)(data).asarray()


def test_results_do_not_depend_on_the_number_of_threads():
    results = []
    for count in (1, 2, 5):
        brt.set_num_threads(count)
        try:
            results.append(round_trip(transform(300, sources=20, vertices=30)))
        finally:
            assert brt.set_num_threads(None) == count
    np.testing.assert_array_equal(results[1:], results[:-1])


def test_python_threads_may_share_an_operator():
    op = transform(48)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(round_trip, [op] * 12))
    np.testing.assert_array_equal(results, [round_trip(op)] * 12)


@pytest.mark.parametrize("method", ["fork", "spawn"] if hasattr(os, "fork") else ["spawn"])
@pytest.mark.slow
def test_workers_run_after_the_parent_has(method, small_op):
    image = random_element(small_op.domain).asarray()
    expected = small_op(image)
    with multiprocessing.get_context(method).Pool(1) as pool:
        found = pool.apply_async(small_op, [image]).get(timeout=120)
    np.testing.assert_array_equal(found.asarray(), expected.asarray())


@pytest.mark.slow
def test_import_and_help_load_nothing_heavy():
    script = """
import contextlib, sys, odl_brt, odl_brt._cli
with contextlib.suppress(SystemExit):
    odl_brt._cli.main(["reconstruct", "--help"])
print({"numpy", "odl", "numba"} & set(sys.modules))
"""
    output = run_python("-c", script)
    assert "--scatter-angle" in output
    assert output.endswith("set()\n")


@pytest.mark.slow
def test_runs_where_compiled_code_cannot_be_cached(tmp_path):
    # Permissions do not bind root, so files stand where the cache folders would go.
    package = tmp_path / "odl_brt"
    shutil.copytree(
        Path(brt.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for source in package.rglob("__init__.py"):
        (source.parent / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    environment = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    script = """
import odl_brt as brt
op = brt.BrokenRayTransform(brt.disc_space(8), brt.DiscGeometry(1.0, 1, [0.0]))
print(brt.__file__, round(op(op.domain.one()).asarray().item(), 6))
"""
    output = run_python("-c", script, cwd=tmp_path, env=environment)
    assert output.split()[-2:] == [str(package / "__init__.py"), "2.0"]


@pytest.mark.slow
def test_a_solver_leaves_the_start_method_open():
    code = (
        "import multiprocessing, odl_brt as brt\n"
        "op = brt.BrokenRayTransform(brt.disc_space(8), brt.DiscGeometry(0.8, 8, 8))\n"
        "brt.tikhonov(op, op.domain.zero(), op.range.one())\n"
        "print(multiprocessing.get_start_method(allow_none=True))"
    )
    assert run_python("-c", code).strip() == "None"
