"""What the benchmarks share."""

import multiprocessing
import os
import platform
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numba
import numpy as np
from llvmlite import binding

QUICK = "--quick" in sys.argv


def machine():
    """Return the processor's name, and the vectors that kernels are compiled for."""
    info = Path("/proc/cpuinfo")
    named = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    features = numba.config.CPU_FEATURES
    features = binding.get_host_cpu_features().flatten() if features is None else features
    bits = 512 if "+avx512f" in features else 256 if "+avx" in features else 128
    target = numba.config.CPU_NAME or binding.get_host_cpu_name()
    return (
        f"{named[1] if named else platform.processor()}; compiled for {target}, {bits}-bit vectors"
    )


def seconds(function, budget=1.5):
    """Return the best time of as many calls as fit in the budget, and of at least one."""
    times = []
    while not times or (sum(times) < budget and not QUICK):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turn(*functions, repeats=5):
    """Return each function's median time. They take turns, so a slow spell hits all alike."""
    times = [
        [seconds(function, 0) for function in functions] for _ in range(1 if QUICK else repeats)
    ]
    return np.median(times, axis=0)


def in_fresh_process(function, *arguments):
    """Return the function's result, and the peak memory in bytes of a process that ran only it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def on_all_cores(function, jobs):
    """Return the function's result for each tuple of arguments, with one process for each core."""
    if QUICK:
        return [function(*job) for job in jobs]
    os.environ.update(NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(None, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def _with_peak(function, *arguments):
    return function(*arguments), peak_bytes()


def peak_bytes():
    """Return this process's peak resident memory. Linux only."""
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
