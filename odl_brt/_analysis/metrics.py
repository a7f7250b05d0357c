"""How far an image is from the truth."""

import numbers
from typing import Any

import numpy as np

from .._core import checks
from .._core.arrays import Array, Space, as_array, is_element, norm, require_finite
from .._geometry.disc import DiscGeometry
from .._geometry.spaces import PixelGrid, require_image_space


def relative_error(image: Any, truth: Any, *, region: Any = None) -> float:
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
    spaces = [item.space for item in (image, truth) if is_element(item)]
    if region is not None:
        mask = region_mask("region", region, expected.shape, spaces[0] if spaces else None)
        found, expected = np.where(mask, found, 0), np.where(mask, expected, 0)
    require_finite("truth", expected)
    require_finite("image", found)
    if not expected.any():
        raise ValueError(
            "`truth` is zero throughout `region`, so a relative error has no meaning. Choose a "
            "region that holds part of the object."
        )
    return norm(found - expected.astype(np.result_type(expected, float))) / norm(expected)


def standard_regions(space: Space, geometry: DiscGeometry) -> dict[str, tuple[float, float]]:
    """Return the radii of the paper's inner region, and of the whole disc."""
    pixel = max(PixelGrid.of(space).sides)
    return {"inner": (pixel, geometry.stable_radius), "whole": (pixel, geometry.radius)}


def region_mask(name: str, region: Any, shape: tuple[int, ...], space: Space | None) -> Array:
    """Return a mask of `shape` from a radius, two radii, or a mask of one slice or of all."""
    if isinstance(region, numbers.Real):
        region = (-np.inf, checks.positive(name, region))
    mask = as_array(name, region)
    if mask.shape == (2,) and mask.dtype != bool:
        if space is None:
            raise TypeError(
                f"`{name}` as radii needs pixel positions, which arrays lack. Pass an ODL element, "
                f"or give `{name}` as a boolean mask."
            )
        require_image_space(space)
        radii = PixelGrid.of(space).radii()
        mask = (mask[0] < radii) & (radii < mask[1])
    if mask.shape not in (shape, shape[:2]) or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"`{name}` must be a radius, a pair of radii, or a boolean mask of shape {shape}; "
            f"got {mask.dtype} values of shape {mask.shape}."
        )
    if not mask.any():
        raise ValueError(f"`{name}` holds no pixel. Give radii in the space's unit of length.")
    return np.broadcast_to(mask.reshape(mask.shape + (1,) * (len(shape) - mask.ndim)) != 0, shape)
