"""Objects and scans that the benchmarks share. No data come from the pixels that invert them."""

from importlib import import_module

import numpy as np
import odl
import scipy.ndimage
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
PICTURES = "coins", "astronaut", "brick", "text"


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


class Blobs(Photograph):
    """Gaussian blobs, whose tails never end."""

    def __init__(self, rng, radius, pixels=512):
        self._space = brt.disc_space(pixels)
        x, y = self._space.meshgrid
        self._values = np.zeros(self._space.shape)
        for _ in range(rng.integers(1, 4)):
            a, b, width = radius * rng.uniform([-0.3, -0.3, 0.15], [0.3, 0.3, 0.3])
            self._values += rng.uniform(0.5, 1) * np.exp(-((x - a) ** 2 + (y - b) ** 2) / width**2)


class Hills(Photograph):
    """Broad Gaussian hills, perhaps on a plain that fills the region."""

    def __init__(self, rng, radius, pixels=384):
        self._space = brt.disc_space(pixels)
        x, y = self._space.meshgrid
        self._values = np.full(self._space.shape, rng.choice([0, 0, 0.3]) * (radius > 0.7))
        for _ in range(rng.integers(1, 5)):
            a, b, width = radius * rng.uniform([-0.5, -0.5, 0.25], [0.5, 0.5, 0.7])
            self._values += rng.uniform(0.4, 1) * np.exp(-((x - a) ** 2 + (y - b) ** 2) / width**2)


class Blurred(Photograph):
    """Sharp shapes after a Gaussian blur."""

    def __init__(self, rng, radius, pixels=384):
        self._space = brt.disc_space(pixels)
        sharp = random_shapes(rng, 0.85 * radius).sample(self._space, subsamples=1).asarray()
        width = rng.uniform(0.04, 0.12) * radius * pixels / 2
        self._values = scipy.ndimage.gaussian_filter(sharp, width)


def shared_noise(rng, shape):
    """Return noise of deviation 1 that is blurred along the vertices, the sources or both."""
    widths = rng.uniform(0.7, 1.8) * np.array([[0, 1], [1, 1], [1, 1], [1, 0]])[rng.integers(4)]
    noise = scipy.ndimage.gaussian_filter(rng.standard_normal(shape), widths, axes=(-2, -1))
    return noise / noise.std(), widths


def with_noise(rng, data, level, kind, normal=None):
    """Return data with multiplicative (0), additive (1) or Poisson (2) noise."""
    size = np.sqrt(np.mean(data**2))
    normal = rng.standard_normal(data.shape) if normal is None else normal
    if kind == 0 or level == 0:
        return data * (1 + level * normal)
    if kind == 1:
        return data + level * size * normal
    photons = np.e / level**2
    return -size * np.log(np.maximum(rng.poisson(photons * np.exp(-data / size)), 0.5) / photons)


class VariedScan:
    """A random scan without faults. Its object, detectors, sources and noise may still be poor.

    Every fourth reaches beyond the stable radius, and every fifth has correlated noise. `kind`
    fixes the kind of object.
    """

    def __init__(self, seed, sizes=(32, 48, 48, 64, 64, 96), kind=None):
        rng = np.random.default_rng(seed)
        size, count = int(rng.choice(sizes)), rng.choice([1, 1, 2, 2, 3])
        angles = [5, 10, 15, 20, 30, 45, 60, 75, 90, 110, 135, 150, 170]
        degrees = rng.choice(angles, count, replace=False) * rng.choice([-1, 1], count)
        sources = int(size * rng.choice([0.25, 1, 1, 1, 1.5, 1.5]))
        if beyond := seed % 4 == 0:
            degrees = rng.choice([10, 15, 20, 30, 40, 45], count, replace=False) * np.sign(degrees)
        if beyond or rng.random() < 0.5:
            turn = rng.choice([1, 1, 1, 1, 0.75, 0.5, 0.3])
            sources = sources if turn == 1 else np.linspace(0, 2 * np.pi * turn, sources)
            geometry, space = brt.DiscGeometry(np.deg2rad(degrees), sources, size), brt.disc_space
        else:
            geometry, space = brt.SlabGeometry(np.deg2rad(degrees), sources, size), brt.slab_space
        self.op = brt.BrokenRayTransform(space(size), geometry)
        stable = getattr(geometry, "stable_radius", 1)
        radius = rng.uniform(0.5, 0.95) * stable
        radius = rng.uniform(stable + 0.15, 0.98) if beyond else radius
        kinds = ["shapes", "shapes", "smooth", "blobs", "pipe", "photograph", "grains", "filling"]
        self.kind = rng.choice(kinds if beyond or stable == 1 else kinds[:-1])
        self.kind = kind or self.kind
        self.item = self._object(rng, radius)
        self.is_inside = not beyond
        self.noise = rng.choice([0, 0.002, 0.01, 0.01, 0.03, 0.05, 0.1])
        self.clean, self.widths = self.item.transform(geometry), (0, 0)
        self.data = with_noise(rng, self.clean, self.noise, rng.integers(3))
        if seed % 5 == 0:
            self.noise = rng.choice([0.01, 0.02, 0.03, 0.05])
            normal, self.widths = shared_noise(rng, self.clean.shape)
            self.data = with_noise(rng, self.clean, self.noise, rng.integers(2), normal)
        self.truth = self.item.sample(self.op.domain).asarray()

    def _object(self, rng, radius):
        if self.kind == "blobs":
            return Blobs(rng, radius)
        if self.kind == "hills":
            return Hills(rng, radius)
        if self.kind == "blurred":
            return Blurred(rng, radius)
        if self.kind == "signed":
            smooth, place = rng.random() < 0.3, radius * rng.uniform(-0.4, 0.4, 2)
            hollow = bump if smooth else disc
            dent = hollow(rng.uniform(1, 2), radius * rng.uniform(0.15, 0.4), centre=place)
            return random_shapes(rng, radius, smooth) - dent
        if self.kind == "pipe":
            centre = radius * rng.uniform(-0.1, 0.1, 2)
            inner = radius * rng.uniform(0.55, 0.72)
            return disc(1, 0.85 * radius, centre=centre) - disc(1, inner, centre=centre)
        if self.kind == "grains":
            centres = radius * rng.uniform(-0.6, 0.6, (rng.integers(2, 7), 2))
            sizes = radius * rng.uniform(0.06, 0.16, (len(centres), 2))
            return sum(
                ellipse(rng.uniform(0.4, 1), a, centre=c)
                for a, c in zip(sizes, centres, strict=True)
            )
        if self.kind == "filling":
            return rectangle(0.5, (1, 1)) + random_shapes(rng, 0.9)
        if self.kind == "photograph":
            return Photograph(rng.choice(PICTURES), radius, 512)
        return random_shapes(rng, radius, smooth=self.kind == "smooth")

    def error(self, image):
        return brt.relative_error(
            image, self.truth, region=getattr(self.op.geometry, "radius", None)
        )

    def __str__(self):
        return f"{self.kind}, {self.noise:.1%} noise, {self.op.geometry}"


class EmissionScan:
    """A random fluorescence scan without faults, made on pixels that are four times finer.

    Every fifth has correlated noise.
    """

    is_inside = True

    def __init__(self, seed, sizes=(32, 48, 64, 64), counts=(20, 200, 2000, 2000, 20000), **fixed):
        rng = np.random.default_rng(seed)
        self.size, self.counts = int(rng.choice(sizes)), rng.choice(counts)
        turn = fixed.get("turn", rng.choice([1, 1, 1, 0.5]))
        views = fixed.get("views", int(self.size * turn * rng.choice([0.7, 1.4, 1.4, 2])))
        self.views = (np.arange(views) + 0.5) * 2 * np.pi * turn / views
        angles = [[90], [90], [-90], [90, -90], [135], [70, -110]][rng.integers(6)]
        self.angles = np.deg2rad(fixed.get("degrees", angles))
        host = ellipse(
            1, rng.uniform(0.5, 0.8, 2), centre=rng.uniform(-0.1, 0.1, 2), angle=seed % 3
        )
        grains = [
            ellipse(1, rng.uniform(0.05, 0.18, 2), centre=rng.uniform(-0.25, 0.25, 2), angle=at)
            for at in range(3)
        ]
        self.kind = rng.choice(["grains", "grains", "bright", "smooth", "sparse"])
        self.kind = fixed.get("kind", self.kind)
        levels = rng.uniform(0.5, 3, 3) * [20 if self.kind == "bright" else 1, 1, 1]
        parts = [level * grain for level, grain in zip(levels, grains, strict=True)]
        self.item = sum(parts, int(self.kind != "sparse") * host)
        if self.kind == "smooth":
            self.item = random_shapes(rng, 0.55, smooth=True)
        self.mu = rng.uniform(0.2, 1) * (host + 1.5 * grains[0] + 0.5 * grains[1])
        self.factor, self._seed = rng.uniform(1, 4), seed
        self.op = self.operator(self.size)
        self.truth = self.item.sample(self.op.domain).asarray()
        self.clean = self.project()
        self.data = self.counted(self.clean)

    def operator(self, pixels, offset=0.0, factor=1.0, **changes):
        """Return the transform, perhaps for a detector that is `offset` beams to the side."""
        tomo = import_module("odl.tomo" if odl.__version__ < "1" else "odl.applications.tomo")
        middle = 2 * offset / self.size
        geometry = tomo.Parallel2dGeometry(
            odl.nonuniform_partition(changes.pop("views", self.views)),
            odl.uniform_partition(middle - 1, middle + 1, self.size),
        )
        options = {"attenuation_in": self.mu, "attenuation_out": factor * self.factor * self.mu}
        options |= {"scatter_angle": self.angles} | changes
        return brt.EmissionTransform(brt.disc_space(pixels), geometry, **options)

    def project(self, **changes):
        fine = self.operator(4 * self.size, **changes)
        return fine(self.item.sample(fine.domain, subsamples=2)).asarray()

    def counted(self, clean):
        rng, photon = np.random.default_rng(self._seed), clean.mean() / self.counts
        if self._seed % 5:
            self.widths = 0, 0
            return photon * rng.poisson(clean / photon)
        normal, self.widths = shared_noise(rng, clean.shape)
        return clean + np.sqrt(photon * clean) * normal

    def error(self, image):
        return brt.relative_error(image, self.truth)

    def __str__(self):
        rays = f"{self.views.size} views to {self.views[-1]:.1f}, {self.size} beams"
        return f"{self.kind}, {self.counts} counts, {rays}, detectors at {self.angles.round(2)}"


SMOOTH_KINDS = "smooth", "blobs", "blurred", "hills", "hills"
SHARP_KINDS = "shapes", "shapes", "pipe", "photograph", "grains"


def smooth_or_sharp_scan(seed, **options):
    """Return a random scan. A third are smooth, a tenth signed, and about a seventh of emission."""
    is_smooth, is_signed = seed % 3 == 0, seed % 30 in (1, 11, 22)
    if seed % 7 == 0 and not is_signed:
        sharp = ["grains", "bright", "sparse"][seed // 21 % 3]
        return EmissionScan(seed, kind="smooth" if is_smooth else sharp, **options)
    kind = np.random.default_rng([seed, 1]).choice(SMOOTH_KINDS if is_smooth else SHARP_KINDS)
    return VariedScan(seed, kind="signed" if is_signed else kind, **options)
