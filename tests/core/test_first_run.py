"""What a first run shows, and where there is nowhere to show it."""

import io
import os
import subprocess
import sys
import time

import pytest
from helpers import scan

import odl_brt as brt
from odl_brt._core import jit
from odl_brt._core.progress import progress_bar

SLOW_KERNEL = """
import logging, sys
from odl_brt._core import jit
from odl_brt._core.jit import kernel
jit.PATIENCE_SECONDS = 0
{}
@kernel
def double(x):
    return 2 * x
@kernel
def triple(x):
    return 3 * x
print(double(1), triple(1.0))
"""
QUIET = "logging.getLogger('odl_brt').setLevel(logging.WARNING)"


@pytest.mark.slow
@pytest.mark.parametrize(("line", "notices"), [("", 1), (QUIET, 0), ("sys.stderr = None", 0)])
def test_compilation_is_announced_once(tmp_path, line, notices):
    (tmp_path / "script.py").write_text(SLOW_KERNEL.format(line))
    command = [sys.executable, "-W", "error::UserWarning", tmp_path / "script.py"]
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | cache)
    assert done.stdout == "2 3.0\n"
    assert done.stderr.count("compiling") == notices


def test_bars_show_in_a_notebook_and_need_no_stream(monkeypatch):
    notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    for stream, hidden in [(notebook, False), (io.StringIO(), True), (None, True)]:
        monkeypatch.setattr(sys, "stderr", stream)
        with progress_bar("Working", 3, "step") as bar:
            bar.update()
            assert bar.disable == hidden


def test_compare_leaves_compilation_out_of_its_times(small_op, monkeypatch):
    def compiling(op, x, rhs):
        monkeypatch.setattr(time, "perf_counter", lambda now=time.perf_counter: now() + 1e6)
        monkeypatch.setattr(jit._clock, "seconds", jit._clock.seconds + 1e6)

    assert brt.compare(small_op, scan(small_op), methods={"slow": compiling})["slow"].time < 1e5
