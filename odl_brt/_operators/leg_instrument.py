"""What the transform of a `LegGeometry` tells the solvers and the checks of itself."""

from collections.abc import Callable
from functools import cached_property

from .._core.arrays import Array, Operator, Space
from .._geometry.grids import PixelGrid
from .._geometry.legs import Legs
from .._geometry.region import Region
from .._geometry.sampling import Sampling
from .._geometry.widths import Widths
from .._projector.wide import legs_projector
from .instrument import FinerPixels, Instrument, Maps
from .leg_region import LegRegion
from .parts import NoiseModel, Scannable, Simulation, Slices, Vertices


class ListedRays(Instrument):
    """`build` makes the instrument of the same legs on another space."""

    finer_pixels = FinerPixels.CHEAP

    def __init__(self, op: Operator, legs: Legs, build: Callable[[Space], Instrument]) -> None:
        super().__init__(op)
        self._legs, self._build, self._box = legs, build, PixelGrid.of(op.domain).box
        self.noise_model = NoiseModel(can_be_negative=legs.has_negative_weights)

    @cached_property
    def region(self) -> Region:
        return LegRegion.of(self._legs, self._box)

    def on(
        self, space: Space, sampling: Sampling | None = None, weights: Array | None = None
    ) -> Instrument:
        return self._build(space)

    def maps_on(self, grid: PixelGrid) -> Maps:
        projector = legs_projector(grid, self._legs, for_iterating=True)
        shape = (*self.stack_shape, -1)
        return projector.forward, lambda data: projector.transpose(data.reshape(shape))

    @property
    def stack_shape(self) -> tuple[int, int, int]:
        return self._legs.full_shape

    @property
    def vertices(self) -> Vertices | None:
        is_whole = self._legs.is_broken and not self._legs.weights.ndim
        return self._legs if is_whole else None

    @property
    def widths(self) -> Widths:
        return self._legs.widths

    @property
    def slices(self) -> Slices:
        return Slices(self)

    @property
    def simulation(self) -> Simulation:
        return self._simulated

    def _simulated(self, phantom: Scannable) -> Array:
        return phantom._along_legs(self._legs, self._box)[..., None]  # noqa: SLF001
