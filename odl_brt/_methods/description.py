"""What the rest of the package needs to know of a method."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from .._numerics.measurements import Result


@dataclass(frozen=True)
class Method:
    """A solver ``(op, x, rhs, *, ..., noise, weights, callback)``, and what it can do.

    Beside its `METHOD`, a method's file has `FLAGS`. That is a plain literal, which maps each
    option that the command line offers to the name of its parser and a line of help.
    """

    solver: Callable[..., Result]
    parameter: str  # the option that regularises the image
    weighs_rays: bool = False  # if not, `weights` must be a mask
    takes_contrast: bool = False  # whether it can invert `optics.contrast_op`
    takes_complex: bool = True
    couples_slices: bool = False
    geometry: str | None = None  # the name of the only geometry that it takes
    penalty: Literal["norm", "gradient", "variation"] = "norm"  # what it keeps small

    @property
    def options(self) -> list[str]:
        """The names of the solver's options."""
        return list(inspect.signature(self.solver).parameters)[3:]
