"""What is done to each chunk of a volume, with one parameter that a sample of slices has chosen."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import odl

from .. import optics
from .._core.arrays import Array, array_of, as_values, dtype_of
from .._core.chunks import slices_per_chunk
from .._core.messages import ACTIVE_FLAGS, collecting, spelling_for, warn
from .._geometry.base import Geometry
from .._methods import METHODS
from .._operators.contrast import detector_shares
from .._operators.transform import BrokenRayTransform, transform_on
from .._scan.screening import screen
from .._trust.calibration import FAULTS, align, checked_faults
from .._trust.view import ScanView
from .._workflows.reconstruct import checked_solve
from .._workflows.solve import interpolated, takes
from ..optics._model import per_ray
from ..optics._readings import Readings, take_logarithms
from ..optics._stray_light import stray_light

_SAMPLED = 16
# A slice that lacks this many neighbours on one side differs too little to show as a seam.
_HALO = 4
FOR_COUNTS = "gain", "dark", "scattering", "saturation"
# Messages for one chunk count its rays and slices from its own start, so these replace them.
_TEXTS = {
    "nonfinite": "NaN or infinite rays were left out.",
    "spikes": "Gross outliers were left out.",
    "dead_pixels": "Dead or stuck detector pixels were left out.",
    "failed_sources": "Failed sources were left out.",
    "empty_slices": "No usable ray is left, so the image is NaN, or filled in by TV.",
    "bad_readings": "Readings that are zero, negative, NaN or without gain were left out.",
    "saturated": "Saturated readings were left out.",
}
# For each code, a text and the slices that it holds for.
Notes: TypeAlias = dict[str, tuple[str, list[int]]]


@lru_cache(maxsize=1)
def _kept(geometry: Geometry) -> Geometry:
    """Keep a worker's geometry alive between tasks, and with it the set-up."""
    return geometry


class Job:
    """A method and its options. Those that differ from slice to slice come with each chunk.

    With a `gain` the data are counts, and the images are the attenuation and the scattering.
    """

    def __init__(
        self, op: BrokenRayTransform, method: Any, options: dict[str, Any], check: bool
    ) -> None:
        self.space, self.geometry, self.method = op.domain, op.geometry, method
        self.options, self.check, self._size = options, check, 0.0
        self.description = None if callable(method) else METHODS[method]
        self.halo = _HALO if self.description and self.description.couples_slices else 0
        self._flags, self._told, self._background = ACTIVE_FLAGS.get(), set[str](), np.zeros(1)
        self.calibration: str | None = None
        self._constants = np.zeros(1)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, geometry=_kept(state["geometry"]))

    def _operator(self, count: int) -> BrokenRayTransform:
        low, high = self.space.min_pt, self.space.max_pt.copy()
        high[2] = low[2] + count * self.space.cell_sides[2]
        shape = (*self.space.shape[:2], count)
        return transform_on(
            odl.uniform_discr(low, high, shape, dtype=dtype_of(self.space)), self.geometry
        )

    def choose(self, read: Callable[[Array], dict[str, Array]], *, calibrated: bool) -> Any:
        """Solve a sample with all the checks, and fix the parameter, which is returned.

        `read` gives the data, and the options that follow the slices, at some indices.
        """
        count, name = self.space.shape[2], self.description.parameter if self.description else None
        most = max(
            min(_SAMPLED, 2 * slices_per_chunk(math.prod(self.geometry.shape))), 2 * self.halo
        )
        picks = np.unique(((np.arange(most) + 0.5) * count / most).astype(int))
        arrays = read(picks)
        if calibrated:
            self._calibrate(arrays)
        self._size, sizes = self._sizes(arrays)
        is_free = name is not None and self.options.get(name) is None
        if self.halo:  # slices that are tied must be true neighbours
            first = np.clip(picks[np.argmax(sizes)] - picks.size // 2, 0, count - picks.size)
            arrays = read(picks := first + np.arange(picks.size))
            self._size = self._sizes(arrays)[0] if is_free else self._size
        if "gain" in self.options | arrays and self.check:
            readings = self._readings(arrays)
            background = stray_light(self._operator(picks.size), readings)
            self.options["saturation"] = readings.ceiling
        else:
            background = None
        with collecting() as found:
            parameter = self._solve(arrays, check=self.check)[1]
        for code in found.keys() - _TEXTS.keys():
            warn(f"{found[code]} This was judged on slices {_ranges(picks.tolist())}.", code)
        self._told |= found.keys() - _TEXTS.keys()
        if name is not None:
            self.options |= {name: parameter, "noise": None}
        self._background = self._background if background is None else background
        return parameter

    def _calibrate(self, arrays: dict[str, Array]) -> None:
        given, op = self.options | arrays, self._operator(arrays["data"].shape[-1])
        if "gain" in given:
            readings = self._readings(arrays)
            screening = screen(op, readings.data, readings.weights, contrast_only=True)
        else:
            screening = screen(op, as_values("data", given["data"], op.range), given.get("weights"))
        kinds = checked_faults(op, None, FAULTS)
        record, constants = align(op, screening, kinds, contrast_only="gain" in given)
        self.geometry, self.calibration = record.op.geometry, repr(record)
        self._constants = constants.reshape(-1, *[1] * (op.range.ndim - 1))

    def __call__(self, start: int, core: slice, arrays: dict[str, Array]) -> tuple[Array, Notes]:
        """Return the images of the chunk from `start` on, less its halo, and what was found."""
        notes: Notes = {}
        slices = start + np.arange(arrays["data"].shape[-1])
        with spelling_for(self._flags), collecting() as found:
            masks = self._screen(arrays)
            if (weights := (self.options | arrays).get("weights")) is None or np.any(weights):
                images = self._solve(arrays, check=False)[0]
            else:
                images = np.full(
                    (2, *self.space.shape[:2], slices.size), np.nan, dtype_of(self.space)
                )
        for code, mask in (dict.fromkeys(found, np.ones(slices.size, bool)) | masks).items():
            if mask[core].any() and code not in self._told:
                notes[code] = _TEXTS.get(code) or found[code], slices[core][mask[core]].tolist()
        return images[..., core], notes

    def _screen(self, arrays: dict[str, Any]) -> dict[str, Array]:
        """Take bad rays out of `arrays`' weights, and tell which slices have each kind."""
        given, op = self.options | arrays, self._operator(arrays["data"].shape[-1])
        if self._background.any():
            arrays["dark"] = per_ray("dark", given.get("dark", 0.0), op) + per_ray(
                "dark", self._background, op
            )
        weights = np.broadcast_to(
            1.0 if given.get("weights") is None else given["weights"], op.range.shape
        )
        known = np.isfinite(arrays["data"])
        masks = {"nonfinite": ~known & (weights > 0)} if self.check else {}
        arrays["weights"] = weights = weights * known if self.check else weights
        if self.check and weights.any():
            data, used, contrast_only = arrays["data"], weights, False
            if "gain" in given:
                readings = self._readings(arrays)
                data, used, contrast_only = (
                    readings.data,
                    readings.weights,
                    given.get("scattering") is None,
                )
                masks |= {
                    "bad_readings": readings.bad & ~readings.saturated,
                    "saturated": readings.saturated,
                }
            scan = ScanView(
                op, as_values("data", data, op.range), used, contrast_only=contrast_only
            )
            masks |= dict(
                zip(
                    ("spikes", "dead_pixels", "failed_sources"),
                    scan.screening.outliers,
                    strict=True,
                )
            )
            if (bad := scan.bad_rays) is not None:
                arrays["weights"] = weights = weights * ~bad
        count = op.domain.shape[2]
        masks["empty_slices"] = ~weights.reshape(-1, count).any(axis=0)
        planes = {
            code: mask.reshape(-1, mask.shape[-1]).any(axis=0) for code, mask in masks.items()
        }
        return {code: mask.reshape(count, -1).any(axis=1) for code, mask in planes.items()}

    def _readings(self, arrays: dict[str, Array]) -> Readings:
        given: dict[str, Any] = (
            {"dark": 0.0}
            | dict.fromkeys(["scattering", "weights", "saturation"])
            | self.options
            | arrays
        )
        levels = {name: given[name] for name in (*FOR_COUNTS, "weights")}
        return take_logarithms(
            self._operator(given["data"].shape[-1]), given["data"], **levels, guess=self.check
        )

    def _sizes(self, arrays: dict[str, Array]) -> tuple[float, Array]:
        """Return the root mean square of what is fitted, and that of each slice."""
        given = self.options | arrays
        data, weights = np.abs(given["data"]).astype(float), given.get("weights")
        if "gain" in given:
            data, weights = self._readings(arrays)[:2]
            if given.get("scattering") is None:
                data = data - np.sum(detector_shares(weights) * data, axis=0)
        used = np.isfinite(data) & (True if weights is None else np.asarray(weights) > 0)
        squares = np.mean(np.where(used, data, 0).reshape(-1, data.shape[-1]) ** 2, axis=0)
        return float(np.sqrt(squares.mean())), np.sqrt(squares)

    def _solve(self, arrays: dict[str, Array], *, check: bool) -> tuple[Array, Any]:
        options: dict[str, Any] = self.options | arrays
        op = self._operator((data := options.pop("data")).shape[-1])
        if self._constants.any() and "gain" in options:
            options["gain"] = options["gain"] * np.exp(-self._constants)
        elif self._constants.any():
            data = data - self._constants
        if self.halo and options.get("alpha") and (size := self._sizes(arrays)[0]) and self._size:
            # TV's alpha is relative to the data, and must mean the same in bright and faint chunks.
            options["alpha"] = options["alpha"] * self._size / size
        if "gain" in options:
            result: Any = optics.reconstruct(op, data, method=self.method, check=check, **options)
            images = [result.attenuation, result.scattering]
        else:
            if callable(self.method) and not takes(self.method, "weights") and "weights" in options:
                data = interpolated(
                    op, data, np.broadcast_to(options.pop("weights") == 0, data.shape)
                )
            image, result = checked_solve(op, data, self.method, options, check=check)
            images = [image]
        parameter = self.options.get("alpha") or getattr(result, "parameter", None)
        return np.array([array_of(image) for image in images]), parameter


def report(notes: Iterable[Notes]) -> None:
    """Warn once of each finding, and name its slices."""
    merged: Notes = {}
    for found in notes:
        for code, (text, slices) in found.items():
            merged.setdefault(code, (text, []))[1].extend(slices)
    for code, (text, slices) in merged.items():
        warn(f"In slice{'s' * (len(slices) > 1)} {_ranges(slices)}: {text}", code)


def _ranges(indices: list[int], most: int = 30) -> str:
    runs = np.split(np.array(indices), np.flatnonzero(np.diff(indices) != 1) + 1)
    shown = [", ".join(map(str, run)) if run.size < 4 else f"{run[0]} to {run[-1]}" for run in runs]
    return ", ".join(shown[:most] + ["..."] * (len(shown) > most))
