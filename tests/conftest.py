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


def pytest_collection_modifyitems(items):
    """Skip the docstring examples of extras that are not installed."""
    for item in items:
        extra = {"to_torch": "torch", "to_astra": "astra", "radon_op": "astra"}
        if (name := extra.get(item.name.rpartition(".")[2])) and not find_spec(name):
            item.add_marker(pytest.mark.skip(reason=f"needs {name}"))
