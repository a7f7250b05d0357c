"""The test protocol, and generators of awkward spaces and geometries."""

import subprocess
import sys
import warnings
from contextlib import contextmanager
from importlib import import_module

import numpy as np
import odl
import tifffile
from hypothesis import strategies as st

import odl_brt as brt
from odl_brt.phantoms import disc, ellipse, rectangle

DISC = brt.phantoms.paper_disc()
COMBINED = brt.phantoms.paper_combined()
BUMP = brt.phantoms.bump(1, 0.6, centre=(0.2, -0.1))
functionals = getattr(odl, "functionals", odl.solvers)  # odl.solvers in ODL 0.8.3

BODY = (
    ellipse(1, (0.8, 0.7), centre=(0.03, -0.02), angle=0.3)
    + ellipse(0.8, (0.2, 0.1), centre=(-0.3, 0.25), angle=0.6)
    + disc(0.6, 0.07, centre=(0.1, 0.4))
    + disc(1.2, 0.05, centre=(-0.2, -0.35))
    + rectangle(-0.5, (0.08, 0.2), centre=(0.3, -0.2), angle=-0.4)
)
# A table in which no two rows or columns are alike.
G = (np.arange(1, 49) ** 2 % 37).reshape(8, 6).T


def transform(
    shape, degrees=30, sources=None, vertices=None, *, radius=1.0, dtype="float64", offset=0.0
):
    """Return an operator with as many sources and vertices as pixels across, unless told."""
    across = np.ravel(shape)[0]
    rays = [int(across) if axis is None else axis for axis in (sources, vertices)]
    geometry = brt.DiscGeometry(np.deg2rad(degrees), *rays, radius=radius, beam_offset=offset)
    return brt.BrokenRayTransform(brt.disc_space(shape, radius=radius, dtype=dtype), geometry)


def slab(shape, degrees=45, sources=None, vertices=None, **sizes):
    """Return the same in a slab."""
    across = np.ravel(shape)[0]
    rays = [int(across) if axis is None else axis for axis in (sources, vertices)]
    geometry = brt.SlabGeometry(np.deg2rad(degrees), *rays, **sizes)
    return brt.BrokenRayTransform(brt.slab_space(shape, **sizes), geometry)


def tomo():
    """Return ODL's tomography package, whose place depends on the version."""
    return import_module(
        "odl.tomo" if odl.__version__.startswith("0.") else "odl.applications.tomo"
    )


def fluorescence(
    pixels=None, *, size, mu, factor=2.5, offset=0.0, width=1.0, radius=1.0, views=60, **options
):
    """Return an emission transform with `size` beams, which may lie `offset` beams to the side."""
    angles = (np.arange(views) + 0.5) * 2 * np.pi / views if np.isscalar(views) else np.array(views)
    middle = 2 * width * offset / size
    geometry = tomo().Parallel2dGeometry(
        odl.nonuniform_partition(angles),
        odl.uniform_partition(middle - width, middle + width, size),
    )
    space = brt.disc_space(pixels or size, radius=radius)
    return brt.EmissionTransform(
        space, geometry, attenuation_in=mu, attenuation_out=factor * mu, **options
    )


def load(path, **options):
    """Return the data in a bare file."""
    if not options.keys() & {"axes", "columns"}:
        options.setdefault("rows", "source")
    return brt.io.load(path, **{"scatter_angle": 0.5} | options).data


def both_sides(count):
    """Return the cell centres of [-1, 1]."""
    return (np.arange(count) + 0.5) * 2 / count - 1


def scan(op, phantom=DISC, noise=0.0):
    """Return closed-form data, which owe nothing to the operator's pixels."""
    return brt.phantoms.add_noise(phantom.transform(op.geometry), noise, seed=0)


def inner_error(op, image, phantom=DISC, subsamples=8):
    region = op.domain.cell_sides[0], op.geometry.stable_radius
    truth = phantom.sample(op.domain, subsamples=subsamples)
    return brt.relative_error(image, truth, region=region)


def whole_error(op, image, phantom=DISC):
    region = getattr(op.geometry, "radius", None)
    return brt.relative_error(image, phantom.sample(op.domain), region=region)


@contextmanager
def warning_codes():
    """Yield a list that holds, after the block, the code of each warning that it raised."""
    codes = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield codes
    codes += [getattr(item.message, "_code", str(item.message)) for item in caught]


def judged(op, data, phantom, *method, **options):
    """Return an image that may be poor, after holding its warnings against its true error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", brt.DataWarning)
        image = brt.reconstruct(op, data, *method, **options)
    error = whole_error(op, image, phantom)
    assert all("The image is likely to be off" in str(item.message) for item in caught)
    assert error > 0.1 if caught else error < 0.35
    return image


def finding_codes(op, data, **options):
    outcomes = brt.diagnose(op, data, **options)._outcomes.values()
    return [outcome.code for outcome in outcomes if hasattr(outcome, "code")]


def random_element(space, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(space.shape)
    if space.is_complex:
        values = values + 1j * rng.standard_normal(space.shape)
    return space.element(values.astype(space.dtype))


def adjoint_mismatch(op):
    """Return |<Ax, y> - <x, A*y>| over |Ax| |y|."""
    x, y = random_element(op.domain, 1), random_element(op.range, 2)
    scale = op(x).norm() * y.norm()
    return abs(op(x).inner(y) - x.inner(op.adjoint(y))) / (scale or 1)


def run_python(*arguments, **options):
    """Return the output of a fresh interpreter, which must succeed."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@st.composite
def spaces(draw, dtypes=("float64",)):
    """Odd, non-square and off-centre spaces that meet the unit disc and every slab."""
    low = [draw(st.floats(-1.4, 0.2)) for _ in "xy"]
    high = [max(start + draw(st.floats(0.5, 2.6)), -0.6) for start in low]
    shape = [draw(st.integers(1, 40)) for _ in "xy"]
    return odl.uniform_discr(low, high, shape, dtype=draw(st.sampled_from(dtypes)))


def _increasing(low, high):
    steps = st.lists(st.integers(0, 720), min_size=2, max_size=20, unique=True)
    return steps.map(lambda chosen: low + (high - low) * np.sort(chosen) / 720)


@st.composite
def geometries(draw, even_sources=False):
    """Any detectors and uneven vertices, with rays along the axes and diagonals among them."""
    degrees = st.sampled_from([30, 45, 90, -90, 135]) | st.integers(-175, 175).filter(bool)
    angles = np.deg2rad(draw(degrees | st.lists(degrees, min_size=1, max_size=3)))
    sources = draw(st.integers(2, 17))
    if even_sources:
        turn = np.linspace(0, 2 * np.pi, sources + 1)[: sources + draw(st.booleans())]
        sources = draw(st.floats(-3, 3)) + turn
    elif draw(st.booleans()):
        sources = draw(_increasing(0, 2 * np.pi))
    return brt.DiscGeometry(angles, sources, draw(st.integers(2, 20) | _increasing(-1, 1)))


@st.composite
def any_geometries(draw):
    """Those, with an offset beam, and slabs with the same detectors."""
    rays = draw(geometries())
    angles = rays.scatter_angles.reshape(rays.shape[:-2])
    if draw(st.booleans()):
        offset = draw(st.floats(-0.3, 0.3))
        return brt.DiscGeometry(
            angles, rays.source_angles, rays.vertex_positions, beam_offset=offset
        )
    axes = [draw(st.integers(1, 20) | _increasing(-0.7, 0.7)) for _ in "xy"]
    return brt.SlabGeometry(angles, *axes, width=1.4, thickness=draw(st.floats(1.4, 3)))


def write_ome_parts(folder, planes):
    """Write one OME image of float32 as p0.ome.tif and p1.ome.tif, with half the planes in each."""
    (count, height, width), half = planes.shape, len(planes) // 2
    places = "".join(
        f'<TiffData FirstZ="{z}" IFD="{z % half}" PlaneCount="1">'
        f'<UUID FileName="p{z // half}.ome.tif">urn:uuid:{z // half}</UUID></TiffData>'
        for z in range(count)
    )
    for part, own in enumerate(np.split(planes.astype("f4"), 2)):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{part}"><Image ID="Image:0"><Pixels ID="Pixels:0" Type="float" '
            f'DimensionOrder="XYZCT" SizeX="{width}" SizeY="{height}" SizeZ="{count}" SizeC="1" '
            f'SizeT="1"><Channel ID="Channel:0:0" SamplesPerPixel="1"/>{places}</Pixels></Image>'
            "</OME>"
        )
        tifffile.imwrite(folder / f"p{part}.ome.tif", own, description=xml, metadata=None)
