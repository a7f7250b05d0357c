"""What calibration may move. Each setting applies itself, and says in words what it is."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._core.arrays import Array
from .._geometry.grids import PixelGrid

if TYPE_CHECKING:
    from .instrument import Instrument

# The change of each setting, under its name. That of a jitter has one value for each source.
Changes: TypeAlias = Mapping[str, float | Array]


class Parameter(NamedTuple):
    """One quantity of the instrument. Angles are radians, and the uncertainty is one deviation."""

    name: str
    nominal: float
    value: float
    uncertainty: float
    determined: bool


class FittedImage(Protocol):
    """An image as ``[x, y, slice]`` on `grid`, and its `rays` as a stack."""

    grid: PixelGrid
    image: Array

    @property
    def instrument(self) -> Instrument: ...

    @property
    def rays(self) -> Array: ...

    def projected(self, image: Array) -> Array: ...


@dataclass(frozen=True)
class Setting:
    """A length that the operator takes in. Subclasses are other sorts of quantity."""

    name: str
    group: str  # the word for it in `calibrate(..., fit=)`
    nominal: float
    unit: float  # a change that begins to harm the image
    visible: bool = True  # whether a wrong value makes the rays contradict each other
    # Whether another such setting can stand in for it, so that steps from far off end too early.
    has_a_mimic: bool = field(default=False, kw_only=True)

    is_held: ClassVar[bool] = False  # whether lowering it frees the image to fit the pixels' error
    spans_slices: ClassVar[bool] = False  # whether it takes several slices to tell it

    def unit_for(self, largest_reading: float) -> float:
        """Return the unit in the setting's own terms, for data of this size."""
        return self.unit

    def corrected(self, stack: Array, size: float, last: FittedImage | None) -> Array:
        """Take a fault out of the data, unless it is the operator's. `last` is the latest fit."""
        return stack

    def effect(self, fit: FittedImage, size: float) -> Array:
        """Return what a small change would add to the rays of an image."""
        # A difference to one side would hold a blur too, as the penalty's own residual does.
        image = fit.image.astype("f4")
        above = adjusted(fit.instrument, {self.name: size}).maps_on(fit.grid)[0](image)
        below = adjusted(fit.instrument, {self.name: -size}).maps_on(fit.grid)[0](image)
        return (above - below).reshape(fit.rays.shape) / 2

    def for_counts(self) -> Setting:
        """Return the setting as it is called if the data are logarithms of counts."""
        return self

    def parameter(self, changes: Changes, after: Setting, deviation: float) -> Parameter:
        """Return the report of a fit. `after` is this setting of the adjusted instrument."""
        value = self.nominal + float(changes[self.name])
        return Parameter(self.name, self.nominal, value, deviation, math.isfinite(deviation))

    def cells(self, found: Parameter) -> list[str]:
        """Return the nominal value, the fitted one and its uncertainty, for a table."""
        return [f"{found.nominal:.6g}", f"{found.value:.5g}", f"{found.uncertainty:.2g}"]

    def describe(self, found: Parameter) -> str:
        """Return the change in words."""
        return f"{found.name} from {found.nominal:.3g} to {found.value:.3g}"


class Angle(Setting):
    """Radians, which are shown as degrees."""

    def cells(self, found: Parameter) -> list[str]:
        numbers = found.nominal, found.value, found.uncertainty
        return [f"{np.rad2deg(number):.3f}°" for number in numbers]

    def describe(self, found: Parameter) -> str:
        before, after = np.rad2deg([found.nominal, found.value])
        return f"{found.name} from {before:.2f} to {after:.2f} degrees"


class Factor(Setting):
    """The logarithm of a factor, which is reported as that factor."""

    def parameter(self, changes: Changes, after: Setting, deviation: float) -> Parameter:
        return _as_factor(self.name, float(changes[self.name]), deviation)

    def describe(self, found: Parameter) -> str:
        return f"{found.name} by a factor of {found.value:.3f}"


class Attenuation(Factor):
    """A factor on an attenuation that the operator knows."""

    is_held = True


class Tilt(Setting):
    """By how much the axis's offset grows for each unit of height."""

    spans_slices = True


@dataclass(frozen=True)
class Jitter(Setting):
    """A shift of each source's beams, which is reported by its standard deviation.

    The operator also takes "cos" and "sin": the sizes of its parts that only move the sample.
    """

    mean: str = field(kw_only=True)  # the name of the setting that holds the shifts' mean

    def parameter(self, changes: Changes, after: Setting, deviation: float) -> Parameter:
        is_determined = math.isfinite(deviation)
        return Parameter(self.name, self.nominal, after.nominal, deviation, is_determined)


@dataclass(frozen=True)
class Level(Setting):
    """Something that acts on all the data of one detector."""

    detector: int = field(kw_only=True)
    # Whether only its differences between the detectors can be known.
    is_relative: bool = field(default=False, kw_only=True)
    # Whether a false inclusion, where the beams of a turn cross, explains a wrong value.
    mimics_an_inclusion: bool = field(default=False, kw_only=True)

    fixes_the_scale: ClassVar[bool] = False  # of the image, so that one detector must keep its own
    noise_bias: ClassVar[float] = 0.0  # the share of the noise by which a fit of it may be off

    def removed(self, values: Array, levels: Array | float) -> Array:
        """Return the data without such levels, which broadcast over them."""
        raise NotImplementedError

    def corrected(self, stack: Array, size: float, last: FittedImage | None) -> Array:
        return self.removed(stack, size * self._pattern(len(stack)))

    def _pattern(self, detectors: int) -> Array:
        """Return how strongly it acts on each detector of a stack."""
        return np.eye(detectors)[self.detector].reshape(-1, 1, 1, 1)


class Constant(Level):
    """A number that is added to the data. Its unit is a share of their size."""

    noise_bias = 0.15

    def unit_for(self, largest_reading: float) -> float:
        return self.unit * largest_reading

    def removed(self, values: Array, levels: Array | float) -> Array:
        return values - levels

    def effect(self, fit: FittedImage, size: float) -> Array:
        return size * self._pattern(len(fit.rays))

    def for_counts(self) -> Setting:
        return replace(_GainOfCounts(**vars(self)), group="gains")


class _GainOfCounts(Factor, Constant):
    """A constant in the logarithms of counts, which is minus the logarithm of a gain."""

    def parameter(self, changes: Changes, after: Setting, deviation: float) -> Parameter:
        return _as_factor(f"gain {self.detector}", -float(changes[self.name]), deviation)


class Gain(Factor, Level):
    """A factor on the data."""

    fixes_the_scale = True

    def removed(self, values: Array, levels: Array | float) -> Array:
        return values * np.exp(-levels)

    def effect(self, fit: FittedImage, size: float) -> Array:
        return size * self._pattern(len(fit.rays)) * fit.rays

    def _pattern(self, detectors: int) -> Array:
        # A gain that all detectors share only scales the image.
        return super()._pattern(detectors) - 1 / detectors


def _as_factor(name: str, logarithm: float, deviation: float) -> Parameter:
    factor = math.exp(logarithm)
    return Parameter(name, 1.0, factor, deviation * factor, math.isfinite(deviation))


def settings_of(instrument: Instrument, *, from_counts: bool = False) -> list[Setting]:
    """Return all that calibration may move, which is nothing without an adjustment."""
    settings = [] if instrument.adjustment is None else instrument.adjustment.settings()
    return [item.for_counts() for item in settings] if from_counts else settings


def visible_settings(instrument: Instrument) -> list[Setting]:
    """Return the settings for which one slice's rays can contradict each other."""
    return [item for item in settings_of(instrument) if item.visible and not item.spans_slices]


def adjusted(instrument: Instrument, changes: Changes) -> Instrument:
    """Return the instrument after these changes. It ignores those that are not its own."""
    return instrument if instrument.adjustment is None else instrument.adjustment.adjusted(changes)
