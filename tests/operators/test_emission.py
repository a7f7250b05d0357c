import importlib.util
import pickle

import numpy as np
import odl
import pytest
from helpers import adjoint_mismatch, random_element, spaces, tomo, warning_codes
from hypothesis import given
from hypothesis import strategies as st

import odl_brt as brt
from odl_brt._projector import emission
from odl_brt.phantoms import bump, disc, ellipse

SHARP = (
    ellipse(0.5, (0.7, 0.6)) + disc(1, 0.2, centre=(0.25, 0.2)),
    ellipse(0.5, (0.8, 0.7)) + disc(0.5, 0.25, centre=(-0.3, 0)),
    ellipse(1.3, (0.8, 0.7)) + disc(1, 0.25, centre=(-0.3, 0)),
)
SMOOTH = bump(1, 0.7, centre=(0.1, 0)), bump(1, 0.9), bump(3, 0.8, centre=(0, 0.1))


def views(count, positions, shift=0.0):
    return tomo().Parallel2dGeometry(
        odl.uniform_partition(0, 2 * np.pi, count),
        odl.uniform_partition(shift - 1, shift + 1, positions),
    )


def emission_op(size, geometry, objects=SHARP, **options):
    return brt.EmissionTransform(
        brt.disc_space(size),
        geometry,
        attenuation_in=objects[1],
        attenuation_out=objects[2],
        **options,
    )


def quadrature(geometry, objects, turns=(np.pi / 2,), steps=600):
    """Integrate along each beam by the midpoint rule, with both legs' depths in closed form."""
    density, before, after = objects
    along = (np.arange(steps) + 0.5) * 2 / steps - 1

    def depth(phantom, points, angle):
        span = np.zeros(points.shape), np.full(points.shape, 4.0)
        return sum(part.integrals(points, np.exp(1j * angle), span) for part in phantom._parts)

    rows = []
    for angle in geometry.angles:
        points = (geometry.det_partition.coord_vectors[0][:, None] + 1j * along) * np.exp(
            1j * angle
        )
        beam = angle + np.pi / 2
        light = np.mean([np.exp(-depth(after, points, beam + turn)) for turn in turns], axis=0)
        light *= np.exp(-depth(before, points, beam + np.pi))
        rows.append(np.sum(density(points.real, points.imag) * light, axis=1) * 2 / steps)
    return np.array(rows)


def forward_error(size, geometry, objects, turns=(np.pi / 2,), **options):
    op = emission_op(size, geometry, objects, **options)
    return brt.relative_error(
        op(objects[0].sample(op.domain)), quadrature(geometry, objects, turns)
    )


@pytest.mark.parametrize("degrees", [90, 160, -45, 0, 180])
def test_sharp_objects_match_quadrature(degrees):
    angle = np.deg2rad(degrees)
    assert forward_error(128, views(11, 64, 0.07), SHARP, [angle], scatter_angle=angle) < 0.015


@pytest.mark.parametrize("objects", [SHARP, SMOOTH], ids=["sharp", "smooth"])
def test_a_phantoms_scan_matches_quadrature_whatever_the_pixels(objects):
    geometry = views(7, 20)
    found = objects[0].transform(emission_op(8, geometry, objects))
    assert brt.relative_error(found, quadrature(geometry, objects, steps=4000)) < 0.01


def test_is_of_second_order():
    coarse, fine = (forward_error(size, views(7, 20), SMOOTH) for size in (48, 96))
    assert coarse / fine > 3.6


def test_an_aperture_averages_the_second_leg():
    turns = np.pi / 2 + np.linspace(-0.59, 0.59, 60)
    wide, narrow = (forward_error(64, views(3, 16), SMOOTH, turns, aperture=a) for a in (1.2, 0))
    assert wide < 0.003 < 0.02 < narrow


@pytest.mark.skipif(not importlib.util.find_spec("astra"), reason="needs ASTRA")
def test_without_attenuation_it_is_the_ray_transform():
    space = odl.uniform_discr([-20, -15], [20, 25], (96, 96), dtype="float32")
    geometry, image = (
        tomo().parallel_beam_geometry(space, 30),
        brt.phantoms.shepp_logan(radius=15).sample(space),
    )
    ours, theirs = (
        brt.EmissionTransform(space, geometry),
        tomo().RayTransform(space, geometry, impl="astra_cpu"),
    )
    assert ours.range == theirs.range
    assert brt.relative_error(ours(image), theirs(image)) < 0.015
    assert pickle.loads(pickle.dumps(ours))(image) == ours(image)


@given(
    spaces(["float64", "complex128"]),
    st.sampled_from([0.0, 2.0, [1.0, -2.5]]),
    st.booleans(),
    st.sampled_from([0, 0.1]),
)
def test_the_adjoint_is_exact(space, angle, on_boundary, aperture):
    angles = (
        odl.uniform_partition(0, 4, 9, nodes_on_bdry=True)
        if on_boundary
        else odl.nonuniform_partition([0, 0.2, np.pi / 4, np.pi / 2, 4])
    )
    geometry = tomo().Parallel2dGeometry(angles, odl.uniform_partition(-1.2, 1.5, 13))
    attenuation = np.random.default_rng(0).random(space.shape)
    options = {"attenuation_in": 0.3, "attenuation_out": attenuation, "aperture": aperture}
    assert (
        adjoint_mismatch(brt.EmissionTransform(space, geometry, scatter_angle=angle, **options))
        < 1e-11
    )


def test_a_shifted_axis_moves_the_beams():
    parts = (
        odl.uniform_partition(0, np.pi, 2, nodes_on_bdry=True),
        odl.uniform_partition(-0.5, 0.5, 1),
    )
    space, spot = brt.disc_space(64), disc(1, 0.2, centre=(0.5, 0))
    for translation, chord in [((0.5, 0.3), 0.4), ((0, 0), 0)]:
        op = brt.EmissionTransform(
            space, tomo().Parallel2dGeometry(*parts, translation=translation)
        )
        assert op(spot.sample(space)).asarray() == pytest.approx(chord, abs=0.005)


def test_each_slice_has_its_own_attenuation():
    space = brt.disc_space((12, 10, 3))
    geometry = tomo().parallel_beam_geometry(space, 7, (15, 3))
    rng, flat = (
        np.random.default_rng(0),
        tomo().Parallel2dGeometry(geometry.motion_partition, geometry.det_partition.byaxis[0]),
    )
    image, attenuation = rng.random((2, *space.shape))
    options = {"scatter_angle": [1.0, 2.0], "attenuation_in": attenuation[..., 0]}
    op = brt.EmissionTransform(space, geometry, attenuation_out=attenuation, **options)
    single = brt.EmissionTransform(
        brt.disc_space((12, 10)), flat, attenuation_out=attenuation[..., 2], **options
    )
    np.testing.assert_allclose(
        op(image).asarray()[..., 2], single(image[..., 2]).asarray(), atol=1e-12
    )
    assert adjoint_mismatch(op) < 1e-11
    for method in ("tikhonov", "tv"):
        found = brt.reconstruct(op, op(image), method, alpha=1e-7, check=False)
        assert brt.relative_error(op(found), op(image)) < 0.02


@pytest.mark.parametrize(("free", "parts"), [(0, 0), (100_000, 1)])
def test_weights_made_view_by_view_match_stored_ones(monkeypatch, free, parts):
    stored, afresh = emission_op(16, views(20, 16)), emission_op(16, views(20, 16))
    expected = stored.adjoint(stored(random_element(stored.domain)))
    monkeypatch.setattr(emission, "fits_in_memory", lambda _: False)
    monkeypatch.setattr(emission, "available_bytes", lambda: free)
    assert afresh.adjoint(afresh(random_element(afresh.domain))) == expected
    assert len(afresh._projector._stored) == parts


def plain_projection(space, geometry, image):
    """Joseph's method, beam by beam, for pixels that are square."""
    (x, y), step, rows = space.grid.coord_vectors, space.cell_sides[0], []
    for angle in geometry.angles:
        cos, sin, beams = np.cos(angle), np.sin(angle), geometry.det_partition.coord_vectors[0]
        down, across, lines, a, b = (y, x, image.T, sin, cos)
        if abs(sin) > abs(cos):
            down, across, lines, a, b = x, y, image, cos, sin
        nodes = np.r_[across[0] - step, across, across[-1] + step]
        crossed = (
            np.interp((beams - a * at) / b, nodes, np.pad(line, 1))
            for at, line in zip(down, lines, strict=True)
        )
        rows.append(sum(crossed) * step / abs(b))
    return np.array(rows)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(2, 90), st.integers(0, 99))
def test_any_beams_are_interpolated_in_each_row(nx, ny, beams, seed):
    rng, space = (
        np.random.default_rng(seed),
        odl.uniform_discr([-1, -2], [nx / 8 - 1, ny / 8 - 2], (nx, ny)),
    )
    axes = np.sort(rng.uniform(0, 6, 5)), np.sort(rng.uniform(-9, 9, beams))
    geometry, image = (
        tomo().Parallel2dGeometry(*map(odl.nonuniform_partition, axes)),
        rng.random((nx, ny)),
    )
    found = brt.EmissionTransform(space, geometry)(image).asarray()
    np.testing.assert_allclose(found, plain_projection(space, geometry, image), atol=1e-11)


@pytest.mark.parametrize("degrees", [0, 90, 180, -90])
def test_legs_along_the_axes_have_their_depths_to_full_precision(degrees):
    space, rng = odl.uniform_discr([-9, -10], [9, 10], (18, 20)), np.random.default_rng(0)
    image, before, after = rng.random((3, 18, 20))
    geometry = tomo().Parallel2dGeometry(odl.nonuniform_partition([0.0]), space.partition.byaxis[0])
    maps = {"attenuation_in": before, "attenuation_out": after}
    op = brt.EmissionTransform(space, geometry, scatter_angle=np.deg2rad(degrees), **maps)
    turns = degrees // 90 + 2  # that make the second leg run along -y, as the first does
    depth = np.rot90(np.rot90(after, -turns).cumsum(axis=1), turns) + before.cumsum(axis=1)
    expected = np.sum(image * np.exp((before + after) / 2 - depth), axis=1)
    np.testing.assert_allclose(op(image).asarray()[0], expected, rtol=1e-11)


def test_weights_of_16_bits_keep_the_adjoint_and_any_threads_agree():
    maps = {"attenuation_in": SHARP[1], "attenuation_out": 8 * SHARP[2], "aperture": 0.1}
    single, double = (
        brt.EmissionTransform(brt.disc_space(136, dtype=dtype), views(120, 100), **maps)
        for dtype in ("float32", "float64")
    )
    data = single(SHARP[0].sample(single.domain))
    assert brt.relative_error(data, double(SHARP[0].sample(double.domain))) < 1e-4
    assert adjoint_mismatch(single) < 1e-6
    image, before = single.adjoint(data), brt.set_num_threads(3)
    try:
        assert single.adjoint(single(SHARP[0].sample(single.domain))) == image
    finally:
        brt.set_num_threads(before)
    assert {weights.itemsize for weights in single._projector._stored.values()} == {2}


def test_subsets_add_up_and_pickle():
    op = emission_op(16, views(10, 16), scatter_angle=[1.0, -1.0])
    data, parts = random_element(op.range), pickle.loads(pickle.dumps(op.subsets(3)))
    total = sum(
        part.adjoint(share).asarray() for part, share in zip(parts, op.split(data, 3), strict=True)
    )
    np.testing.assert_allclose(total, op.adjoint(data).asarray(), atol=1e-12)


@pytest.fixture(scope="module")
def counted():
    """An operator, and data with a mean of 2000 counts a ray."""
    geometry = views(90, 64)
    clean = quadrature(geometry, SHARP, steps=300)
    gain = 2000 / clean.mean()
    return emission_op(64, geometry), np.random.default_rng(0).poisson(gain * clean) / gain


def test_our_methods_and_their_estimates(counted):
    op, data = counted
    results = brt.compare(op, data, SHARP[0], ["tv", "tikhonov", "landweber", "cgls"])
    assert results["tv"].whole_error < 0.08
    assert max(entry.whole_error for entry in results.values()) < 0.2
    assert len(results.plot().axes) > 5
    found = brt.estimate_error(op, data, "cgls", repeats=2)
    assert found.error == pytest.approx(results["cgls"].whole_error, rel=0.4)


def test_odls_em_solvers(counted):
    op, data = counted
    x, y, truth = op.domain.one(), op.domain.one(), SHARP[0].sample(op.domain)
    odl.solvers.mlem(op, x, op.range.element(data), niter=25)
    odl.solvers.osmlem(op.subsets(5), y, op.split(data, 5), niter=5)
    assert max(brt.relative_error(x, truth), brt.relative_error(y, truth)) < 0.15


def test_ignoring_the_attenuation_gets_a_warning(counted):
    op, data = counted
    with warning_codes() as codes:
        brt.reconstruct(brt.EmissionTransform(op.domain, op.geometry), data, "cgls")
    assert codes == ["contradiction"]


@pytest.mark.parametrize("method", ["tsvd", "mellin", "fbp", "local"])
def test_methods_for_broken_rays_are_refused(counted, method):
    with pytest.raises(TypeError, match='method="tv"'):
        brt.reconstruct(*counted, method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"geometry": brt.DiscGeometry(1.0)}, "Parallel2dGeometry"),
        ({"attenuation_in": -1}, "negative"),
        ({"attenuation_out": np.ones((8, 7))}, r"\(8, 8\); got \(8, 7\)"),
        ({"attenuation_out": brt.disc_space(8, radius=2).one()}, "same rectangle"),
        ({"attenuation_in": np.nan}, "NaN"),
        ({"scatter_angle": 90}, "deg2rad"),
        ({"aperture": 30}, "deg2rad"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        brt.EmissionTransform(brt.disc_space(8), **{"geometry": views(4, 8)} | options)


@pytest.mark.parametrize("ndim", [2, 3])
def test_subsets_leave_a_translated_geometry_as_it_was(ndim):
    space, views = brt.disc_space((12, 12, 2)[:ndim]), odl.uniform_partition(0, np.pi, 6)
    detector = space.partition.byaxis[1:]
    kind = tomo().Parallel2dGeometry if ndim == 2 else tomo().Parallel3dAxisGeometry
    geometry = kind(views, detector, translation=(0.1, -0.2, 0)[:ndim])
    before, image = geometry.det_pos_init.copy(), random_element(space)
    op = brt.EmissionTransform(space, geometry, attenuation_out=0.5)
    data = op(image)
    for subset, part in zip(op.subsets(3), op.split(data, 3), strict=True):
        again = brt.EmissionTransform(space, subset.geometry, attenuation_out=0.5)
        np.testing.assert_allclose(subset(image).asarray(), part.asarray(), atol=1e-12)
        np.testing.assert_allclose(again(image).asarray(), part.asarray(), atol=1e-12)
    np.testing.assert_array_equal(geometry.det_pos_init, before)


@pytest.mark.parametrize("count", [1, 2, 3, 7])
@pytest.mark.parametrize("even", [True, False], ids=["even views", "uneven views"])
def test_boundary_cells_keep_their_weight_in_subsets_norm_and_scipy(count, even):
    angles = odl.uniform_partition(0, 3, 7, nodes_on_bdry=True)
    angles = angles if even else odl.nonuniform_partition(np.arange(7) ** 1.5 / 5)
    beams = odl.uniform_partition(-0.8, 0.8, 9, nodes_on_bdry=True)
    op = emission_op(6, tomo().Parallel2dGeometry(angles, beams), scatter_angle=[1.0, -2.0])
    data = random_element(op.range)
    pairs = zip(op.subsets(count), op.split(data, count), strict=True)
    total = sum(part.adjoint(share).asarray() for part, share in pairs)
    np.testing.assert_allclose(total, op.adjoint(data).asarray(), atol=1e-12)
    pixels = np.eye(36).reshape(36, 6, 6)
    matrix = np.transpose([op(pixel).asarray().ravel() for pixel in pixels])
    np.testing.assert_allclose(brt.to_scipy(op).T @ np.eye(op.range.size), matrix.T, atol=1e-12)
    normal = [op.adjoint(op(pixel)).asarray().ravel() for pixel in pixels]
    assert op.norm() == pytest.approx(np.sqrt(np.linalg.norm(normal, 2)), rel=1e-5)


@pytest.mark.parametrize("across", [1, -1])
@pytest.mark.parametrize("towards", [(0, 1, 0), (0, -1, 0)], ids=str)
def test_light_leaves_towards_a_camera(across, towards):
    space, views = brt.disc_space((32, 32, 2)), odl.nonuniform_partition([0, 1.0, 2.0])
    placing = {"det_axes_init": [(across, 0, 0), (0, 0, 1)], "orig_to_det_init": towards}
    camera = tomo().ParallelHoleCollimatorGeometry(views, space.partition.byaxis[1:], 2, **placing)
    op = brt.EmissionTransform(space, camera, attenuation_out=disc(2, 0.9))
    spot = disc(1, 0.1, centre=(0, 0.5))
    light = spot.transform(op)[0, :, 0].sum() * space.cell_sides[0] / (np.pi * 0.1**2)
    assert light == pytest.approx(np.exp(-2 * (0.9 - 0.5 * towards[1])), rel=0.06)
    again = brt.EmissionTransform(space, op.subsets(2)[0].geometry, attenuation_out=disc(2, 0.9))
    np.testing.assert_allclose(spot.transform(again)[0], spot.transform(op)[0])


def test_heights_may_be_rounded_but_not_elsewhere():
    space = odl.uniform_discr([-1, -1, 40], [1, 1, 40.02], (6, 6, 10))
    x, _, z = space.grid.coord_vectors
    rows = odl.nonuniform_partition(x, z.astype("f4"))
    geometry = tomo().Parallel3dAxisGeometry(odl.uniform_partition(0, 3, 4), rows)
    assert brt.EmissionTransform(space, geometry).range.shape == (4, 6, 10)
    higher = odl.uniform_discr([-1, -1, 40.01], [1, 1, 40.03], space.shape).one()
    with pytest.raises(ValueError, match="same rectangle and heights"):
        brt.EmissionTransform(space, geometry, attenuation_out=higher)


def test_an_attenuation_may_be_a_table():
    values = np.random.default_rng(0).random((8, 8))
    given = values, pytest.importorskip("pandas").DataFrame(values)
    ops = [
        brt.EmissionTransform(brt.disc_space(8), views(4, 8), attenuation_out=mu) for mu in given
    ]
    np.testing.assert_array_equal(*(SHARP[0].transform(op) for op in ops))
