"""The broken-ray transform of single-scattering tomography, and its inversions, for ODL."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import io as io
    from . import optics as optics
    from . import phantoms as phantoms
    from ._analysis.comparison import compare as compare
    from ._analysis.metrics import relative_error as relative_error
    from ._analysis.reconstruct import reconstruct as reconstruct
    from ._analysis.resolution import plot_resolution as plot_resolution
    from ._core.compat import patch_odl as patch_odl
    from ._core.threads import set_num_threads as set_num_threads
    from ._direct.mellin import mellin_op as mellin_op
    from ._direct.radon import radon_op as radon_op
    from ._direct.tikhonov import tikhonov_op as tikhonov_op
    from ._direct.tsvd import tsvd_op as tsvd_op
    from ._geometry.disc import DiscGeometry as DiscGeometry
    from ._geometry.spaces import disc_space as disc_space
    from ._operators.bridges import to_astra as to_astra
    from ._operators.bridges import to_scipy as to_scipy
    from ._operators.bridges import to_sparse as to_sparse
    from ._operators.transform import BrokenRayTransform as BrokenRayTransform
    from ._solvers.direct import tikhonov as tikhonov
    from ._solvers.direct import tsvd as tsvd
    from ._solvers.tv import tv as tv

# Names load on first use: importing ODL takes seconds and changes NumPy's print options.
_SUBMODULES = ("io", "optics", "phantoms")
_HOMES = {
    "BrokenRayTransform": "_operators.transform",
    "DiscGeometry": "_geometry.disc",
    "compare": "_analysis.comparison",
    "disc_space": "_geometry.spaces",
    "mellin_op": "_direct.mellin",
    "patch_odl": "_core.compat",
    "plot_resolution": "_analysis.resolution",
    "radon_op": "_direct.radon",
    "reconstruct": "_analysis.reconstruct",
    "relative_error": "_analysis.metrics",
    "set_num_threads": "_core.threads",
    "tikhonov": "_solvers.direct",
    "tikhonov_op": "_direct.tikhonov",
    "to_astra": "_operators.bridges",
    "to_scipy": "_operators.bridges",
    "to_sparse": "_operators.bridges",
    "tsvd": "_solvers.direct",
    "tsvd_op": "_direct.tsvd",
    "tv": "_solvers.tv",
}
__all__ = [*_HOMES, *_SUBMODULES]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _import_module(f".{name}", __name__)
        if name in _HOMES:
            return getattr(_import_module(f".{_HOMES[name]}", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
