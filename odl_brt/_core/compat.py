"""What differs between ODL 0.8.3 and 1.0, and the optional packages."""

import re
import warnings
from contextlib import suppress
from importlib import import_module, metadata
from types import ModuleType

import odl

_BEFORE_1_0 = odl.__version__.startswith("0.")


class MissingPackageError(ImportError, ValueError):
    """An argument or a file is sound, but takes another package."""


def import_astra(purpose: str) -> ModuleType:
    """Return the `astra` module, or say how to get it."""
    with suppress(metadata.PackageNotFoundError):
        found = metadata.version("astra-toolbox")
        if [int(part) for part in re.findall(r"\d+", found)[:3]] < [2, 4, 1]:
            remedy = "Run `pip install --upgrade astra-toolbox`."
            raise ImportError(f"{purpose} needs ASTRA 2.4.1 or later; found {found}. {remedy}")
    return import_extra("astra", purpose, "astra", "astra-toolbox")


def import_extra(module: str, purpose: str, extra: str, package: str = "") -> ModuleType:
    """Return a module of an optional extra, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = package or module.split(".")[0]
        raise MissingPackageError(
            f"{purpose} needs {package}, from the `{extra}` extra of odl-brt. Install it with "
            f'`pip install {package}`, or `pip install ".[{extra}]"` in a checkout.'
        ) from error


def import_tomo(purpose: str) -> ModuleType:
    """Return ODL's tomography package, with ASTRA behind it."""
    import_astra(purpose)
    if not _BEFORE_1_0:
        return import_module("odl.applications.tomo")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it is deprecated, which our users cannot help
            import_module("pkg_resources")
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs `odl.tomo`, which in ODL {odl.__version__} imports pkg_resources. "
            'Install it with `pip install "setuptools<81"`.'
        ) from error
    return import_module("odl.tomo")


def patch_odl() -> None:
    """Make ``np.float64(2) * element`` work in ODL 1.0.0.

    Without this, ODL's `accelerated_proximal_gradient` always raises, and so do `pdhg` and
    `douglas_rachford_pd` when they choose their own steps. The cure sets one attribute on ODL's
    element class, for the whole process, which is why it is opt-in. Nothing in this package needs
    it. It is safe to call twice, and does nothing on ODL 0.8.3.

    >>> import numpy as np
    >>> patch_odl()
    >>> float((np.float64(2) * odl.rn(1).one())[0])
    2.0
    """
    if not _BEFORE_1_0:
        import_module("odl.core.set.space").LinearSpaceElement.__array_priority__ = 1e6
