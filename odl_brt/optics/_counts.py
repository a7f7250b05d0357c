"""What counts add to the three steps, for a single image, a comparison and a volume alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array, Operator, Values, array_of, locate
from .._core.messages import arg, warn
from .._core.threads import serial_blas
from .._geometry.outline import Outline
from .._geometry.widths import Widths
from .._methods import METHODS
from .._methods.table import candidates, check_options
from .._operators.base import require_real, slices_with
from .._operators.combined import instrument_of
from .._operators.contrast import Contrast, detector_shares, require_contrast
from .._operators.instrument import restricted
from .._operators.outlined import outlined
from .._operators.transform import BrokenRayTransform
from .._scan.measurements import interpolated
from .._trust.checks import Check
from .._trust.correction import Correction
from .._workflows.choose import Solver
from .._workflows.prepare import Options, Prepared, prepare
from ..phantoms import Phantom
from ._dark import without_scattering
from ._model import rays_of
from ._opaque import with_opaque_parts
from ._readings import Readings, take_logarithms
from ._sample import Sample, Survey
from ._stray_light import stray_light


def check_method(
    op: BrokenRayTransform, method: Solver, options: Options, scattering: object
) -> None:
    """Refuse a method, or an option, that cannot serve for counts."""
    rays_of(op)
    require_real(op, "intensities")
    check_options(method, options)
    if scattering is None:
        require_contrast(instrument_of(op))
        name = candidates(options)[0] if method == "auto" else method
        if isinstance(name, str) and METHODS[name].geometry == "disc":
            raise ValueError(  # these invert the integrals themselves
                f"{arg('method', name)} needs a known {arg('scattering')}. Give it, or use "
                f"{arg('method', 'tv')}."
            )


@dataclass(frozen=True, eq=False)
class Counts:
    """The readings of a scan, and what they show of the sample and of the rays' widths."""

    given: BrokenRayTransform
    raw: Readings
    scattering: Values | Phantom | None
    sample: Sample

    @classmethod
    def of(cls, op: BrokenRayTransform, intensity: Values, check: bool, **given: Any) -> "Counts":
        """Take the options of `take_logarithms`. With `check`, stray light is taken off."""
        readings = take_logarithms(op, intensity, **given, guess=check)
        stray = stray_light(op, readings) if check else None
        if stray is not None:
            readings = take_logarithms(op, intensity, **given, stray=stray)
        return cls.surveyed(op, readings, given.get("scattering"))

    @classmethod
    def surveyed(
        cls,
        op: BrokenRayTransform,
        readings: Readings,
        scattering: Values | Phantom | None,
        widths: Widths | None = None,
    ) -> "Counts":
        """Find the sample. Unless the `widths` are settled, find and report them too."""
        with serial_blas():
            sample = Survey(op, readings, scattering).sample(widths)
        counts = cls(op, readings, scattering, sample)
        if widths is None and sample.op is not op:
            found = " and ".join(
                arg(k, float(f"{v:.2g}")) for k, v in counts.widths._asdict().items()
            )
            warn(
                f"The edge of the sample shows that the rays have a width, so {found} were "
                "modelled. Give the geometry the widths that you know.",
                "widths",
            )
        return counts

    @property
    def op(self) -> BrokenRayTransform:
        """The operator with the widths that were found."""
        return self.sample.op

    @property
    def readings(self) -> Readings:
        """The readings, as line integrals of those rays."""
        return self.sample.readings

    @property
    def widths(self) -> Widths:
        """The widths that are modelled."""
        return instrument_of(self.op).widths

    @property
    def cancels(self) -> bool:
        """Whether the scattering is unknown, and cancels between the detectors."""
        return self.scattering is None

    @cached_property
    def vertices(self) -> tuple[Array, Array]:
        """As ``[source, vertex, z]``, which vertices were seen, and which do not scatter."""
        instrument = instrument_of(self.op)
        lit = instrument.stack(self.raw.weights).max(axis=0) > 0
        unlit = instrument.stack(self.raw.unlit).max(axis=0) > 0
        outside = without_scattering(lit, unlit, instrument)
        return lit, outside | self.sample.beyond

    def prepare(self, checks: bool | Sequence[Check]) -> Prepared:
        """Return the scan of the logarithms."""
        op = self._fitted(self.sample.hull) if self.cancels else self.op
        return prepare(op, self.readings.data, self.readings.weights, checks, counts=self)

    def corrected(self, correction: Correction, checks: Sequence[Check]) -> Prepared:
        data, least = correction.values(self.raw.data), correction.values(self.raw.least)
        light = self.raw.light * np.exp(correction.levels)
        raw = self.raw._replace(data=data, least=least, light=light)
        op = correction.operator(self.given)
        return Counts.surveyed(op, raw, self.scattering, self.widths).prepare(checks)

    def calls_for_tv(self, options: Options) -> bool:
        # Only TV can hold the image to a sample's outline.
        is_needed = self.sample.outline is not None or options.get("alpha") is not None
        return is_needed and options.keys() <= set(METHODS["tv"].options)

    def posed(self, scan: Prepared, method: object, options: Options) -> Prepared:
        outline = self.sample.outline if options.get("support") is None else None
        return self._for(scan)._posed(scan, method, outline)  # noqa: SLF001

    def _posed(self, scan: Prepared, method: object, outline: Outline | None) -> Prepared:
        self._report_left_out(method, small_sample=outline is not None)
        if outline is not None or instrument_of(scan.op).outline is not None:
            scan = scan.on(self._fitted(outline))
        if outline is not None and method != "tv":
            # It cannot use the outline. The view keeps that, to judge its image by.
            outline, scan = None, replace(scan, op=self._fitted(None))
        if isinstance(method, str) and not METHODS[method].weighs_rays:
            scan = self._evenly_weighted(scan)
        return replace(scan, counts=replace(self, sample=self.sample._replace(outline=outline)))

    def _fitted(self, outline: Outline | None) -> Operator:
        op = outlined(self.op, outline)
        return Contrast(op, self.readings.weights) if self.cancels else op

    def _for(self, scan: Prepared) -> "Counts":
        """Return the same on the scan's pixels, and without the rays that it has left out."""
        ops = self.given, self.op
        if scan.op.domain != self.op.domain:
            ops = tuple(instrument_of(op).on(scan.op.domain).op for op in ops)
        readings = self.readings._replace(weights=np.asarray(scan.weights))
        return replace(
            self, given=ops[0], sample=self.sample._replace(op=ops[1], readings=readings)
        )

    def brightness(self, attenuation: Array) -> Array:
        """Return the logarithm of what each vertex scatters, beyond what the readings allowed for.

        It is NaN where no light was seen.
        """
        if not self.cancels:
            return np.array(0.0)
        gained = array_of(self.op(np.nan_to_num(attenuation))) - self.readings.data
        mean = np.sum(detector_shares(self.readings.weights) * gained, axis=0)
        return np.where(self.readings.weights.any(axis=0), mean, np.nan)

    def with_opaque_parts(self, image: Array) -> Array | None:
        if not self.readings.unlit.any():
            return None
        return with_opaque_parts(self.op, self.readings, image, self.brightness(image))

    def _evenly_weighted(self, scan: Prepared) -> Prepared:
        """Return the scan for a method that trusts all rays alike."""
        # These are formulas for thin rays, which would refuse widths that the user never gave.
        if not self.cancels:
            return replace(scan, op=self.given, weights=self.readings.weights > 0)
        # Differences between the detectors must be taken in the same way at every vertex.
        used = np.asarray(restricted(instrument_of(scan.op), scan.values, scan.weights)[2])
        values = interpolated(self.op, scan.values, used)[0]
        used = np.any(used, axis=0) * np.ones(values.shape)
        return replace(scan, op=Contrast(self.given, used), values=values, weights=used)

    def _report_left_out(self, method: object, *, small_sample: bool) -> None:
        saturated = self.readings.saturated
        if saturated.any():
            message = (
                f"{np.count_nonzero(saturated)} of {saturated.size} readings are saturated, and "
                f"were left out, at index {locate(saturated)}. Shorten the exposure; "
                f"{arg('saturation')} sets the level."
            )
            warn(message, "saturated", slices=slices_with(self.op, saturated))
        bad = self.readings.bad & ~saturated
        if not bad.any():
            return
        message = (
            f"{np.count_nonzero(bad)} of {bad.size} readings are zero, negative, NaN or without "
            f"gain, and were left out; the first is at index {tuple(np.argwhere(bad)[0].tolist())}."
        )
        if small_sample:
            message += f" The sample looks smaller than the {instrument_of(self.op).region.name}. "
            message += "The attenuation round it " + (
                f"is taken as zero; {arg('support')} overrides that."
                if method == "tv"
                else f"cannot be measured, so use {arg('method', 'tv')}."
            )
        warn(message, "bad_readings", slices=slices_with(self.op, bad))
