"""An instrument that stands for another one, and changes a part of it."""

from functools import cached_property

from .._core.arrays import Array, Operator, Space
from .._geometry.grids import PixelGrid
from .._geometry.layout import Layout
from .._geometry.outline import Outline
from .._geometry.region import Region
from .._geometry.sampling import Sampling
from .._geometry.widths import Widths
from .instrument import Instrument, Maps
from .layout_adjustment import LayoutAdjustment
from .mistakes import LayoutMisreadings
from .parts import Adjustment, Cancellation, Misreadings, Slices


class Wrapper(Instrument):
    """Has the rays of the `inner` instrument. Its parts rebuild the wrapper, not what it wraps."""

    def __init__(self, op: Operator, inner: Instrument) -> None:
        super().__init__(op)
        self.inner = inner
        self.finer_pixels, self.noise_model = inner.finer_pixels, inner.noise_model

    @cached_property
    def region(self) -> Region:
        return self.inner.region

    def on(
        self, space: Space, sampling: Sampling | None = None, weights: Array | None = None
    ) -> Instrument:
        return self.inner.on(space, sampling, weights)

    def maps_on(self, grid: PixelGrid) -> Maps:
        return self.inner.maps_on(grid)

    @property
    def stack_shape(self) -> tuple[int, int, int]:
        return self.inner.stack_shape

    @property
    def sampling(self) -> Sampling | None:
        return self.inner.sampling

    @property
    def slices(self) -> Slices | None:
        return None if self.inner.slices is None else Slices(self)

    @property
    def adjustment(self) -> Adjustment | None:
        layout = self.sampling
        return LayoutAdjustment(self, layout) if isinstance(layout, Layout) else None

    @property
    def misreadings(self) -> Misreadings | None:
        layout = self.sampling
        return LayoutMisreadings(self, layout) if isinstance(layout, Layout) else None

    @property
    def cancellation(self) -> Cancellation | None:
        return self.inner.cancellation

    @property
    def widths(self) -> Widths:
        return self.inner.widths

    @property
    def outline(self) -> Outline | None:
        return self.inner.outline
