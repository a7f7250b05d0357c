"""What the benchmarks share."""

import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor

QUICK = "--quick" in sys.argv


def seconds(function, budget=1.5):
    """Return the best time of as many calls as fit in the budget, and of at least one."""
    times = []
    while not times or (sum(times) < budget and not QUICK):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def in_fresh_process(function, *arguments):
    """Return the function's result, and the peak memory in bytes of a process that ran only it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function, *arguments):
    return function(*arguments), peak_bytes()


def peak_bytes():
    """Return this process's peak resident memory. Linux only."""
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
