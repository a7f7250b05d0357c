"""What is done to each chunk of a volume, with one parameter that a sample of slices has chosen."""

import gc
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import odl

from .._core.arrays import Array, Operator, Space, array_of, as_array, as_values, dtype_of
from .._core.messages import ACTIVE_FLAGS, Notes, collecting, holding, ranges, warn
from .._direct.cache import keep_set_up
from .._geometry.widths import Widths
from .._methods import METHODS
from .._operators.combined import instrument_of
from .._scan.measurements import Measurements
from .._trust.checks import RAY_CHECKS, Check
from .._trust.correction import Correction
from .._workflows.choose import Choice, Solver
from .._workflows.fit import posed
from .._workflows.prepare import Prepared, prepare
from .._workflows.reconstruct import fitted_and_judged
from ..optics._counts import Counts
from ..optics._inverse import coefficients
from ..optics._model import per_ray
from ..optics._readings import Readings, take_logarithms

# A slice that lacks this many neighbours on one side differs too little to show as a seam.
_HALO = 4
FOR_COUNTS = "gain", "dark", "scattering", "saturation"
# Messages for one chunk count its rays and slices from its own start, so these replace them.
TEXTS = {
    "nonfinite": "NaN or infinite rays were left out.",
    "spikes": "Gross outliers were left out.",
    "dead_pixels": "Dead or stuck detector pixels were left out.",
    "failed_sources": "Failed sources were left out.",
    "empty_slices": "No usable ray is left, so the image is NaN, or filled in by TV.",
    "bad_readings": "Readings that are zero, negative, NaN or without gain were left out.",
    "saturated": "Saturated readings were left out.",
}


@dataclass(frozen=True, eq=False)
class Job:
    """A method and its options. Those that differ from slice to slice come with each chunk.

    With a `gain` the data are counts, and the images are the attenuation and the scattering.
    """

    space: Space
    template: Operator  # the operator, less the `layers` that come with each chunk
    method: Solver
    options: dict[str, Any]
    check: bool
    layers: tuple[str, ...]
    flags: Collection[str] = field(default_factory=ACTIVE_FLAGS.get)
    # What the sample of slices has shown:
    corrections: tuple[Correction, ...] = ()  # that the user asked for, or the checks found
    choice: str = ""  # of the method and the sign, in words
    background: Array | None = None  # stray light
    widths: Widths | None = None  # of the rays, for counts
    chosen: str = ""  # the name of the parameter, unless the user gave it
    size: float = 0.0  # of the data for which alpha was chosen
    told: frozenset[str] = frozenset()  # the codes of the warnings that were given

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        keep_set_up(self.template)  # for this worker's next task

    @property
    def halo(self) -> int:
        """How many slices a chunk needs on each side."""
        known = METHODS.get(self.method) if isinstance(self.method, str) else None
        return _HALO if known is not None and known.penalty == "variation" else 0

    def __call__(self, start: int, core: slice, arrays: dict[str, Array]) -> tuple[Array, Notes]:
        """Return the images of the chunk from `start` on, less its halo, and what was found."""
        arrays = {name: as_array(name, values) for name, values in arrays.items()}
        weights, data = (self.options | arrays).get("weights"), arrays["data"]
        usable = np.isfinite(data) | (not self.check)
        usable &= weights is None or np.greater(weights, 0)
        empty, slices = ~usable.reshape(-1, data.shape[-1]).any(axis=0), np.arange(data.shape[-1])
        with holding(ACTIVE_FLAGS, self.flags), collecting() as found:
            if empty.all():
                shape = 2, *self.space.shape[:2], slices.size
                images = np.full(shape, np.nan, dtype_of(self.space))
            else:
                images = self.solve(arrays, self.prepare(arrays, self.check and RAY_CHECKS))[0]
            if empty.any():
                warn("", "empty_slices", slices=slices[empty])
        if self.layers:  # an operator and its adjoint refer to each other, and hold large weights
            gc.collect()
        notes: Notes = {}
        for code, (text, marked) in found.items():
            own = np.intersect1d(marked or slices, slices[core])
            if own.size and code not in self.told:
                notes[code] = TEXTS.get(code, text), (start + own).tolist()
        return images[..., core], notes

    def operator(self, arrays: dict[str, Array]) -> Operator:
        """Return the operator on as many slices as a chunk has."""
        space = with_slices(self.space, arrays["data"].shape[-1])
        slices = instrument_of(self.template).slices
        assert slices is not None
        op = slices.chunk(space, arrays["heights"], {name: arrays[name] for name in self.layers}).op
        for correction in self.corrections:
            op = correction.operator(op)
        return op

    def readings(self, arrays: dict[str, Array]) -> tuple[Operator, Readings] | None:
        """Return the operator and the readings of a chunk, if there is a gain."""
        given: dict[str, Any] = self.options | arrays
        if "gain" not in given:
            return None
        op = self.operator(arrays)
        levels = {name: given[name] for name in given.keys() & {*FOR_COUNTS, "weights"}}
        for correction in self.corrections:
            levels["gain"] = per_ray("gain", levels["gain"], op) * np.exp(-correction.levels)
        levels |= {"guess": self.check, "stray": self.background}
        return op, take_logarithms(op, given["data"], **levels)

    def counts(self, arrays: dict[str, Array]) -> Counts | None:
        """Return those, with what they show of the sample."""
        found = self.readings(arrays)
        scattering = (self.options | arrays).get("scattering")
        return None if found is None else Counts.surveyed(*found, scattering, self.widths)

    def prepare(self, arrays: dict[str, Array], checks: bool | Sequence[Check]) -> Prepared:
        """Return the scan of a chunk."""
        counts = self.counts(arrays)
        if counts is not None:
            return counts.prepare(checks)
        op = self.operator(arrays)
        data = as_values("data", arrays["data"], op.range)
        for correction in self.corrections:
            data = correction.values(data)
        return prepare(op, data, (self.options | arrays).get("weights"), checks)

    def sizes(self, scan: Prepared) -> Array:
        """Return the root mean square of what is fitted in each slice."""
        stack = Measurements(*posed(scan, Choice(self.method, {}))).stack
        return np.sqrt(np.mean(stack.astype(float) ** 2, axis=(0, 1, 2)))

    def size_of(self, scan: Prepared) -> float:
        """Return that of all its slices."""
        return float(np.sqrt(np.mean(self.sizes(scan) ** 2)))

    def options_of_method(self, arrays: dict[str, Array]) -> dict[str, Any]:
        """Return the options that are not part of the scan."""
        given = self.options | arrays
        used = {"data", "heights", "weights", *self.layers}
        if "gain" in given:
            used.update(FOR_COUNTS)
        return {name: given[name] for name in given.keys() - used}

    def solve(self, arrays: dict[str, Array], scan: Prepared) -> tuple[Array, float | Array | None]:
        """Return the images and the method's parameter."""
        options = self.options_of_method(arrays)
        if self.chosen and scan.noise_weights is not None:
            del options[self.chosen]  # beside a bright grain, a chunk needs a parameter of its own
        if self.halo and options.get("alpha") and self.size:
            # TV's alpha is relative to the data, and must mean the same in bright and faint chunks.
            options["alpha"] = options["alpha"] * self.size / (self.size_of(scan) or self.size)
        fitted = fitted_and_judged(scan, self.method, options).fitted
        images = [fitted.image]
        if scan.counts is not None:
            images.append(
                coefficients(fitted, (self.options | arrays).get("scattering")).scattering
            )
        parameter = None if fitted.result is None else fitted.result.parameter
        return np.array([array_of(image) for image in images]), parameter


def with_slices(space: Space, count: int) -> Space:
    """Return a space like this one, but with so many slices."""
    high = [*space.max_pt[:2], space.min_pt[2] + count * space.cell_sides[2]]
    return odl.uniform_discr(space.min_pt, high, (*space.shape[:2], count), dtype_of(space))


def report(notes: Iterable[Notes]) -> None:
    """Warn once of each finding, and name its slices."""
    merged: Notes = {}
    for found in notes:
        for code, (text, slices) in found.items():
            merged.setdefault(code, (text, []))[1].extend(slices)
    for code, (text, slices) in merged.items():
        warn(f"In slice{'s' * (len(slices) > 1)} {ranges(slices)}: {text}", code)
