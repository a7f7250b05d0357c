import numpy as np
import odl
import pytest
import scipy.ndimage
from helpers import DISC, transform

import odl_brt as brt
from odl_brt import phantoms


@pytest.mark.parametrize(("sign", "expected"), [(1, [0, 0.2951747435]), (-1, [0.2951747435, 0])])
def test_check_values_fix_the_orientation(sign, expected):
    geometry = brt.DiscGeometry(sign * np.pi / 6, [0, np.pi / 2], [0.6])
    phantom = phantoms.disc(1, 0.15, centre=(0.2, 0.2))
    np.testing.assert_allclose(phantom.transform(geometry)[:, 0], expected, atol=1e-10)
    op = brt.BrokenRayTransform(brt.disc_space(256), geometry)
    np.testing.assert_allclose(op(phantom.sample(op.domain)).asarray()[:, 0], expected, atol=2e-3)


@pytest.mark.parametrize(
    "phantom",
    [
        phantoms.ellipse(2, (0.5, 0.2), centre=(0.1, -0.3), angle=0.7),
        phantoms.rectangle(1, (0.9, 0.3), centre=(0.3, 0.2), angle=-0.4),
        phantoms.bump(1, 0.6, centre=(-0.2, 0.1)),
        phantoms.paper_combined(),
        phantoms.shepp_logan(),
    ],
    ids=["ellipse", "rectangle past the rim", "bump", "case 2", "Shepp-Logan"],
)
def test_closed_forms_match_a_sum_along_the_rays(phantom):
    geometry = brt.DiscGeometry([0.5, -2.2], 4, [-0.8, 0.0, 0.35, 1.0])
    steps = (np.arange(20_000) + 0.5) / 10_000
    expected = np.zeros(geometry.shape)
    for d, s, v in np.ndindex(geometry.shape):
        beam = np.exp(1j * geometry.source_angles[s])
        for direction in (beam, -beam * np.exp(1j * geometry.scatter_angles[d])):
            points = geometry.vertex_positions[v] * beam + steps * direction
            expected[d, s, v] += phantom(points.real, points.imag)[abs(points) < 1].sum() / 10_000
    np.testing.assert_allclose(phantom.transform(geometry), expected, atol=4e-4)


def test_samples_are_pixel_means_laid_out_as_x_y():
    space = brt.disc_space((4, 2))
    image = phantoms.rectangle(1, (0.125, 0.5), centre=(0.625, -0.5)).sample(space)
    np.testing.assert_allclose(image.asarray(), [[0, 0], [0, 0], [0, 0], [0.5, 0]])


def test_phantoms_add_and_scale():
    total = sum([np.float64(3) * DISC, -DISC]) - DISC * 0.5
    assert total(0.05, 0) == 1.5


def test_noise_is_multiplicative_and_seeded():
    data = np.repeat([[0.0], [10.0]], 10_000, axis=1)
    noisy = phantoms.add_noise(data, 0.05, seed=3)
    np.testing.assert_allclose(noisy.std(axis=1), [0, 0.5], rtol=0.03)
    np.testing.assert_array_equal(noisy, phantoms.add_noise(data, 0.05, seed=3))
    with pytest.raises(ValueError, match=r"pass 0\.05"):
        phantoms.add_noise(data, 5)


def test_relative_error_keeps_to_its_region():
    space = brt.disc_space(40)
    image = space.element(np.where(np.hypot(*space.meshgrid) < 0.5, 1.1, 3.0))
    assert brt.relative_error(image, space.one(), region=0.5) == pytest.approx(0.1)
    assert brt.relative_error(image, space.one(), region=(0.6, 1)) == pytest.approx(2)
    with pytest.raises(ValueError, match="zero throughout"):
        brt.relative_error(image, space.zero())


def along_the_rays(geometry, picture, steps=4000):
    """Integrate SciPy's bilinear interpolant of a picture on [-1, 1]^2 by the midpoint rule."""
    if is_disc := isinstance(geometry, brt.DiscGeometry):
        back = np.exp(1j * geometry.source_angles)[:, None]
        vertices = back * geometry.vertex_positions
    else:
        back, vertices = -1j, geometry.source_positions[:, None] + 1j * geometry.vertex_positions
    total = 0
    for way in (back, -back * np.exp(1j * geometry.scatter_angles[0])):
        points = vertices + way * (np.arange(steps)[:, None, None] + 0.5) * 3 / steps
        x, y = points.real, points.imag
        places = [(x + 1) / 2 * picture.shape[0] - 0.5, (y + 1) / 2 * picture.shape[1] - 0.5]
        values = scipy.ndimage.map_coordinates(picture, places, order=1, mode="nearest")
        inside = abs(points) < 1 if is_disc else np.maximum(abs(x), abs(y)) < 1
        total += np.sum(values * inside, axis=0) * 3 / steps
    return total


@pytest.mark.parametrize("shape", [(5, 7), (64, 48), (200, 200)])
@pytest.mark.parametrize("kind", [brt.DiscGeometry, brt.SlabGeometry])
def test_a_picture_of_pure_noise_matches_quadrature(kind, shape):
    geometry, picture = kind(-0.7, 7, 9), np.random.default_rng(0).random(shape)
    found = phantoms.from_image(picture).transform(geometry)
    assert brt.relative_error(found, along_the_rays(geometry, picture)) < 0.002


def test_a_picture_adds_scales_and_keeps_its_rectangle():
    geometry, space = brt.DiscGeometry(0.6, 9, 8), odl.uniform_discr([0, -0.5], [0.5, 0.2], (6, 9))
    total = 2 * phantoms.from_image(space.one()) + DISC
    exact = phantoms.rectangle(2, (0.25, 0.35), centre=(0.25, -0.15)) + DISC
    assert brt.relative_error(total.transform(geometry), exact.transform(geometry)) < 0.002
    assert total([0.4, -0.4], 0).tolist() == [2, 0]
    with pytest.raises(ValueError, match="one grey slice"):
        phantoms.from_image(np.ones((4, 4, 3)))


def test_an_operator_gives_data_of_its_own_shape_for_each_leg():
    op, phantom = transform((6, 6, 2), [40, -100]), DISC + phantoms.from_image(np.eye(5))
    whole, first, second = map(phantom.transform, (op, op.incoming, op.outgoing))
    np.testing.assert_allclose(whole[..., 1], phantom.transform(op.geometry))
    np.testing.assert_allclose(first + second, whole, atol=1e-5)
    np.testing.assert_allclose(first[0], first[1])


def test_an_operator_that_cannot_scan_a_phantom_is_refused_with_a_remedy():
    op = transform(6, [40, -100])
    for other in (brt.optics.contrast_op(op), op * op.domain.one()):
        with pytest.raises(TypeError, match=r"EmissionTransform; got .*phantom\.sample"):
            DISC.transform(other)
