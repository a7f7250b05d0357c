"""The broken-ray transform of single-scattering tomography, and its inversions, for ODL."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import io as io
    from . import optics as optics
    from . import phantoms as phantoms
    from ._comparison import compare as compare
    from ._compat import patch_odl as patch_odl
    from ._direct.mellin import mellin_op as mellin_op
    from ._direct.radon import radon_op as radon_op
    from ._direct.tikhonov import tikhonov_op as tikhonov_op
    from ._direct.tsvd import tsvd_op as tsvd_op
    from ._geometry import DiscGeometry as DiscGeometry
    from ._interop import to_astra as to_astra
    from ._interop import to_scipy as to_scipy
    from ._interop import to_sparse as to_sparse
    from ._metrics import relative_error as relative_error
    from ._resolution import plot_resolution as plot_resolution
    from ._solvers.direct import tikhonov as tikhonov
    from ._solvers.direct import tsvd as tsvd
    from ._solvers.reconstruct import reconstruct as reconstruct
    from ._solvers.tv import tv as tv
    from ._spaces import disc_space as disc_space
    from ._threads import set_num_threads as set_num_threads
    from ._transform import BrokenRayTransform as BrokenRayTransform

# Names load on first use: importing ODL takes seconds and changes NumPy's print options.
_SUBMODULES = ("io", "optics", "phantoms")
_HOMES = {
    "BrokenRayTransform": "_transform",
    "DiscGeometry": "_geometry",
    "compare": "_comparison",
    "disc_space": "_spaces",
    "mellin_op": "_direct.mellin",
    "patch_odl": "_compat",
    "plot_resolution": "_resolution",
    "radon_op": "_direct.radon",
    "reconstruct": "_solvers.reconstruct",
    "relative_error": "_metrics",
    "set_num_threads": "_threads",
    "tikhonov": "_solvers.direct",
    "tikhonov_op": "_direct.tikhonov",
    "to_astra": "_interop",
    "to_scipy": "_interop",
    "to_sparse": "_interop",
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
