"""Objects and scans that the benchmarks share. No data come from the pixels that invert them."""

import numpy as np
import skimage

import odl_brt as brt
from odl_brt.phantoms import bump, disc, ellipse, rectangle

BODY = (
    ellipse(1, (0.8, 0.7), centre=(0.03, -0.02), angle=0.3)
    + ellipse(0.8, (0.2, 0.1), centre=(-0.3, 0.25), angle=0.6)
    + disc(0.6, 0.07, centre=(0.1, 0.4))
    + disc(1.2, 0.05, centre=(-0.2, -0.35))
    + rectangle(-0.5, (0.08, 0.2), centre=(0.3, -0.2), angle=-0.4)
)


class Photograph:
    """One of scikit-image's pictures, within a radius. It is projected on far finer pixels."""

    def __init__(self, name, radius=2.0, pixels=768):
        picture = skimage.img_as_float(getattr(skimage.data, name)())
        picture = skimage.color.rgb2gray(picture) if picture.ndim == 3 else picture
        self._space = brt.disc_space(pixels)
        inside = np.hypot(*self._space.meshgrid) < radius
        self._values = np.rot90(skimage.transform.resize(picture, inside.shape), -1) * inside

    def transform(self, geometry):
        return brt.BrokenRayTransform(self._space, geometry)(self._values).asarray()

    def sample(self, space):
        return space.element(skimage.transform.resize_local_mean(self._values, space.shape))


def random_shapes(rng, radius, smooth=False):
    """Return a body with a few inclusions, all within a radius."""

    def centre(room):
        return room * radius * rng.uniform(-0.7, 0.7, 2)

    def shape(value, size):
        if smooth:
            return bump(value, size * radius, centre=centre(1 - size))
        kind, sides = (ellipse, size) if rng.random() < 0.7 else (rectangle, 0.7 * size)
        halves = sides * radius * rng.uniform(0.6, 1, 2)
        return kind(value, halves, centre=centre(1 - size), angle=rng.uniform(0, np.pi))

    inclusions = (shape(rng.uniform(0.3, 1), rng.uniform(0.15, 0.4)) for _ in range(4))
    return sum(inclusions, shape(0.5, rng.uniform(0.7, 0.95)))


def disc_op(size, degrees, sources=None, dtype="float64"):
    geometry = brt.DiscGeometry(np.deg2rad(degrees), sources or size, size)
    return brt.BrokenRayTransform(brt.disc_space(size, dtype=dtype), geometry)


def slab_op(size, degrees, dtype="float64"):
    geometry = brt.SlabGeometry(np.deg2rad(degrees), size, size)
    return brt.BrokenRayTransform(brt.slab_space(size, dtype=dtype), geometry)


def scan(geometry, item, noise=0.0, seed=0):
    return brt.phantoms.add_noise(item.transform(geometry), noise, seed=seed)


def whole_error(op, image, item):
    region = getattr(op.geometry, "radius", None)
    return brt.relative_error(image, item.sample(op.domain), region=region)
