"""How counts are prepared and fitted, for a single image, a comparison and a volume alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array, array_of, locate
from .._core.messages import arg, warn
from .._geometry.base import layout_of
from .._geometry.grids import PixelGrid
from .._methods import METHODS
from .._methods.table import candidates, check_options
from .._operators.base import require_real, slices_with
from .._operators.contrast import Contrast, detector_shares, require_contrast
from .._operators.instrument import instrument_of
from .._operators.transform import BrokenRayTransform, require_transform
from .._scan.measurements import interpolated
from .._trust.checks import Check
from .._workflows.choose import Choice, choose
from .._workflows.fit import Fit, fit
from .._workflows.prepare import Prepared, mended, prepare
from ._opaque import bound_opaque
from ._readings import Readings, take_logarithms
from ._sample import sample_mask, without_scattering
from ._stray_light import stray_light


def check_method(op: BrokenRayTransform, method: Any, options: dict, scattering: Any) -> None:
    """Refuse a method, or an option, that cannot serve for counts."""
    require_real(require_transform(op), "intensities")
    check_options(method, options)
    if scattering is None:
        require_contrast(op.geometry)
        method = candidates(options)[0] if method == "auto" else method
        if not callable(method) and METHODS[method].geometry == "disc":
            raise ValueError(  # these invert the integrals themselves
                f"{arg('method', method)} needs a known {arg('scattering')}. Give it, or use "
                f"{arg('method', 'tv')}."
            )


@dataclass(frozen=True, eq=False)
class Counts:
    """The readings of a scan. An unknown scattering `cancels` between the detectors."""

    op: BrokenRayTransform
    readings: Readings
    cancels: bool

    @classmethod
    def of(cls, op: BrokenRayTransform, intensity: Any, check: bool, **given: Any) -> "Counts":
        """Take the options of `take_logarithms`. With `check`, stray light is taken off."""
        readings = take_logarithms(op, intensity, **given, guess=check)
        if check and (stray := stray_light(op, readings)) is not None:
            readings = take_logarithms(op, intensity, **given, stray=stray)
        return cls(op, readings, given.get("scattering") is None)

    @cached_property
    def vertices(self) -> tuple[Array, Array]:
        """As ``[source, vertex, z]``, which vertices were seen, and which do not scatter."""
        layout, readings = layout_of(self.op.geometry), self.readings
        lit, unlit = (layout.stack(a).max(axis=0) > 0 for a in (readings.weights, readings.unlit))
        return lit, without_scattering(lit, unlit, layout)

    @cached_property
    def sample(self) -> Array | None:
        """The pixels of the sample, if it is smaller than the region."""
        is_whole = PixelGrid.of(self.op.domain).covers(layout_of(self.op.geometry))
        return sample_mask(self.op, *self.vertices) if is_whole else None

    def prepare(self, checks: bool | Sequence[Check]) -> Prepared:
        """Return the scan of the logarithms."""
        data, weights = self.readings.data, self.readings.weights
        op = Contrast(self.op, weights, self.sample) if self.cancels else self.op
        return prepare(op, data, weights, checks, from_counts=True)

    def mended(self, scan: Prepared) -> tuple["Counts", Prepared]:
        """Return the readings and their scan, after what `mended` does about a fault."""
        scan = mended(scan)
        if (correction := scan.correction) is None:
            return self, scan
        data, least = (
            correction.values(each) for each in (self.readings.data, self.readings.least)
        )
        readings = self.readings._replace(data=data, least=least)
        return Counts(correction.operator(self.op), readings, self.cancels), scan

    def choose(self, scan: Prepared, method: Any, options: Mapping[str, Any]) -> Choice:
        """Settle what was left open. Only TV can hold the image to a sample's outline."""
        needs_tv = self.sample is not None or options.get("alpha") is not None
        if method != "auto" or not needs_tv or options.keys() - METHODS["tv"].options:
            return choose(scan, method, options)
        return choose(scan, "tv", options)._replace(summary="tv")

    def fit(self, scan: Prepared, method: Any, options: dict[str, Any]) -> tuple[Fit, Array, Any]:
        """Return the fit, the logarithm of each vertex's scattering, and any opaque pixels."""
        op, readings = self.op, self.readings._replace(weights=scan.weights)
        sample = self.sample if options.get("support") is None else None
        self._report_left_out(method, small_sample=sample is not None)
        if (filled := sample if method == "tv" else None) is not None:
            options = options | {"support": filled}
        if self.cancels and (filled is not None or instrument_of(scan.op).support is not None):
            scan = scan.on(Contrast(op, scan.weights, filled))
        if not callable(method) and not METHODS[method].weighs_rays:
            scan = self._evenly_weighted(scan)
        fitted, brightness = fit(scan, method, options), np.array(0.0)
        if self.cancels:
            gained = array_of(op(np.nan_to_num(array_of(fitted.image)))) - readings.data
            brightness = np.sum(detector_shares(readings.weights) * gained, axis=0)
            brightness = np.where(readings.weights.any(axis=0), brightness, np.nan)
        opaque = bound_opaque(op, readings, array_of(fitted.image), brightness)
        return fitted, brightness, opaque

    def _evenly_weighted(self, scan: Prepared) -> Prepared:
        """Return the scan for a method that trusts all rays alike."""
        if not self.cancels:
            return replace(scan, weights=scan.weights > 0)
        # Differences between the detectors must be taken in the same way at every vertex.
        used = instrument_of(scan.op).restricted(scan.values, scan.weights)[2]
        values = interpolated(self.op, scan.values, used)[0]
        used = np.any(used, axis=0) * np.ones(values.shape)
        return replace(scan, op=Contrast(self.op, used), values=values, weights=used)

    def _report_left_out(self, method: Any, *, small_sample: bool) -> None:
        if (saturated := self.readings.saturated).any():
            message = (
                f"{np.count_nonzero(saturated)} of {saturated.size} readings are saturated, and "
                f"were left out, at index {locate(saturated)}. Shorten the exposure; "
                f"{arg('saturation')} sets the level."
            )
            warn(message, "saturated", slices=slices_with(self.op, saturated))
        if not (bad := self.readings.bad & ~saturated).any():
            return
        message = (
            f"{np.count_nonzero(bad)} of {bad.size} readings are zero, negative, NaN or without "
            f"gain, and were left out; the first is at index {tuple(np.argwhere(bad)[0].tolist())}."
        )
        if small_sample:
            message += f" The sample looks smaller than the {layout_of(self.op.geometry).name}. "
            message += "The attenuation round it " + (
                f"is taken as zero; {arg('support')} overrides that."
                if method == "tv"
                else f"cannot be measured, so use {arg('method', 'tv')}."
            )
        warn(message, "bad_readings", slices=slices_with(self.op, bad))
