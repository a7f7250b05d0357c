import logging
import os
from importlib.util import find_spec

import matplotlib
import pytest
from hypothesis import settings

# The tests run in several processes, which inherit this. Idle BLAS threads would spin in each.
os.environ.setdefault("OMP_NUM_THREADS", "1")
matplotlib.use("Agg")
logging.getLogger("odl_brt").setLevel(logging.WARNING)  # no notice of compilation
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def paper_op():
    """The paper's acquisition at M = 150."""
    from helpers import transform

    return transform(150)


@pytest.fixture(scope="session")
def body_op():
    """Two detectors that see all of the body."""
    from helpers import transform

    return transform(96, [45, -75], 144)


@pytest.fixture
def small_op():
    from helpers import transform

    return transform(24)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.hookimpl(tryfirst=True)
def pytest_runtestloop(session):
    """Compile the main kernels once, before the workers would each do so."""
    if session.config.pluginmanager.has_plugin("dsession"):
        from helpers import BODY, scan, transform

        import odl_brt as brt

        op = transform(16, [50, -80])
        for method in ("tv", "tikhonov"):
            brt.reconstruct(op, scan(op, BODY), method, check=False)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Skip the docstring examples of missing extras, and mark all but the first of many cases."""
    extras, seen = {"to_torch": "torch", "to_astra": "astra", "radon_op": "astra"}, set()
    for item in items:
        extra = extras.get(item.name.rpartition(".")[2])
        if extra and not find_spec(extra):
            item.add_marker(pytest.mark.skip(reason=f"needs {extra}"))
        if item.get_closest_marker("slow_after_the_first"):
            if item.function in seen:
                item.add_marker(pytest.mark.slow)
            seen.add(item.function)
