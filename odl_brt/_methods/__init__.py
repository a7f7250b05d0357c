"""The reconstruction methods, and what the rest of the package needs to know of each.

This module imports nothing heavy, so that the command line can show its help at once.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Literal

MethodName = Literal[
    "auto", "tsvd", "tikhonov", "mellin", "fbp", "local", "landweber", "cgls", "tv"
]


@dataclass(frozen=True)
class Method:
    """A solver ``(op, x, rhs, *, ..., noise, weights, callback)``, and what it can do."""

    path: str  # "module:function", within this folder
    # The options that the command line offers, each with its parser in `_cli.values`, or its
    # choices, and its help. The first is the one that regularises the image.
    flags: dict[str, tuple[str, str]]
    weighs_rays: bool = False  # if not, `weights` must be a mask
    geometry: str | None = None  # the name of the only geometry that it takes
    # What it keeps small. Variation needs a real image, and ties each slice to its neighbours.
    penalty: Literal["norm", "gradient", "variation"] = "norm"

    @property
    def solver(self) -> Callable[..., Any]:
        """The solver, which is imported on first use."""
        return resolve_name(f"{__name__}.{self.path}")

    @property
    def parameter(self) -> str:
        """The name of the option that regularises the image."""
        return next(iter(self.flags))

    @property
    def options(self) -> list[str]:
        """The names of all the solver's options."""
        return list(inspect.signature(self.solver).parameters)[3:]


_ALPHA = {"alpha": ("number", "the penalty's weight")}
_NITER = {"niter": ("count", "iterations")}
_SUPPORT = {"support": ("number", "the radius that holds the object")}
_MEMORY = {"memory_limit": ("number", "the most bytes that the set-up may take")}
_SET_UP = {"cache_dir": ("path", "a folder that keeps the set-up")} | _MEMORY
_RANK = {"rank": ("rank", "an integer, half or auto (default: auto; half for the paper's scheme)")}
_RANK |= {"scheme": ("exact|paper", "how the rays are integrated")}
_OVERSAMPLE = {"oversample": ("count", "solve on a grid this many times finer")}

METHODS: dict[str, Method] = {
    "tsvd": Method("tsvd:tsvd", _RANK | _SET_UP, geometry="disc"),
    "tikhonov": Method(
        "tikhonov.solver:tikhonov",
        _ALPHA | _SUPPORT | _SET_UP,
        weighs_rays=True,
        penalty="gradient",
    ),
    "mellin": Method("mellin:mellin", _ALPHA | _MEMORY, geometry="disc", penalty="gradient"),
    "fbp": Method(
        "fbp:fbp", {"cutoff": ("number", "the filter's cutoff, at most 1")}, geometry="disc"
    ),
    "local": Method(
        "local:local", {"smoothing": ("number", "the blur's width, a length")}, geometry="slab"
    ),
    "landweber": Method("landweber:landweber", _NITER | _SUPPORT, weighs_rays=True),
    "cgls": Method("cgls:cgls", _NITER, weighs_rays=True),
    "tv": Method(
        "tv.solver:tv", _ALPHA | _NITER | _OVERSAMPLE | _SUPPORT, True, penalty="variation"
    ),
}
# "auto" is no solver, but stands for one that is chosen from the data.
NAMES = ["auto", *METHODS]
