"""How far an image is from the truth."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, cast

import numpy as np

from .._core.arrays import Array, Element, Space, Values, as_array, is_element, norm, require_finite
from .._geometry.grids import PixelGrid, region_mask
from .._geometry.region import Region

Metrics: TypeAlias = Mapping[str, Callable[[Element, Element], float]]


def relative_error(image: Values, truth: Values, *, region: Values | None = None) -> float:
    """Return ``||image - truth|| / ||truth||`` in L2 over a region; 0.05 means 5%.

    Parameters
    ----------
    image, truth : element or array
        If `region` is given by radii, one of them must be an element.
    region : float, pair of float, or boolean array, optional
        The pixels with ``rho < region``, those with ``region[0] < rho < region[1]``, or a mask.
        All pixels by default. The paper's inner error is
        ``region=(pixel_size, geometry.stable_radius)``.

    Examples
    --------
    >>> relative_error([[3.0, 5.0]], [[3.0, 4.0]])
    0.2
    """
    expected = as_array("truth", truth)
    found = as_array("image", image, expected.shape)
    spaces = [item.space for item in cast(Any, (image, truth)) if is_element(item)]
    if region is not None:
        mask = region_mask("region", region, expected.shape, spaces[0] if spaces else None)
        found, expected = np.where(mask, found, 0), np.where(mask, expected, 0)
    require_finite("image", found)
    if not require_finite("truth", expected).any():
        raise ValueError(
            "`truth` is zero throughout `region`, so a relative error has no meaning. Choose a "
            "region that holds part of the object."
        )
    return norm(found - expected.astype(np.result_type(expected, float))) / norm(expected)


def checked_metrics(metrics: Metrics | None, truth: Element | None) -> Metrics:
    """Return the user's own measures of an image, under their names."""
    if metrics is None:
        return {}
    if not isinstance(metrics, Mapping) or not all(map(callable, metrics.values())):
        raise TypeError(f"`metrics` must map names to f(image, truth); got {metrics!r:.60}.")
    if metrics and truth is None:
        raise ValueError(f"`metrics` {list(metrics)} need the true image. Give `truth`.")
    own = r"label|method|(inner|whole|estimated)[ _]error|residual|time|parameter|iterations"
    taken = [name for name in metrics if re.fullmatch(own, str(name))]
    if taken:
        raise ValueError(f"`metrics` names {taken[0]!r}, which is a column already. Rename it.")
    return {str(name): measure for name, measure in metrics.items()}


def standard_regions(space: Space, region: Region) -> tuple[Array, Array]:
    """Return the pixels of the inner error, which are stably seen, and of the whole error."""
    grid = PixelGrid.of(space)
    whole = region.is_scored(grid.points(), max(grid.sides))
    return whole & region.is_stable(grid.points()), whole
