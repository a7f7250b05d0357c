"""Counts from beams and collimators of finite width. The light comes from a plain quadrature."""

import numpy as np
import odl
import pytest
import wide
from helpers import warning_codes

import odl_brt as brt
from odl_brt import optics

SIZE, GAIN = 48, 1e5
PIXEL = 2 / SIZE
# Ellipses: the value, the half-axes and the centre.
INCLUSIONS = [(1, 0.15, 0.15, 0.25 + 0.15j), (-0.5, 0.15, 0.08, -0.1 - 0.25j)]
ATTENUATION = [(0.8, 0.75, 0.55, 0.05j), *INCLUSIONS]
SCATTERING = [(0.4, 0.75, 0.55, 0.05j), (0.3, 0.15, 0.12, -0.35 + 0j)]


def transform(kind, degrees=(50, -40, 100), unit=1.0, **widths):
    angles = np.deg2rad(degrees)
    if kind == "slab":
        geometry = brt.SlabGeometry(angles, SIZE, SIZE, **widths)
        return brt.BrokenRayTransform(brt.slab_space(SIZE), geometry)
    geometry = brt.DiscGeometry(angles, 72, SIZE, radius=unit, **widths)
    if kind == "list":
        legs = geometry.legs()
        ends, vertices = np.moveaxis(legs.ends, -2, 0), legs.starts[..., 0, :]
        geometry = brt.LegGeometry.broken(ends[0], vertices, ends[1], **widths)
    return brt.BrokenRayTransform(brt.disc_space(SIZE, radius=unit), geometry)


def counted(op, *pixels, attenuation=ATTENUATION, scattering=SCATTERING):
    light = wide.light(attenuation, scattering, op.geometry, *np.multiply(pixels, PIXEL))
    return np.random.default_rng(0).poisson(GAIN * light)


def reconstructed(op, counts, **options):
    with warning_codes() as codes:
        found = optics.reconstruct(op, counts, gain=GAIN, **{"check": False} | options)
    return found, set(codes) - {"bad_readings"}


def error(image, ellipses=ATTENUATION, region=None):
    return brt.relative_error(image, wide.phantom(ellipses).sample(image.space), region=region)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("kind", ["disc", "slab", "list"])
def test_the_simulated_light_is_the_quadratures(kind):
    widths = 2 * PIXEL, 1.2 * PIXEL
    op = transform(kind, beam_width=widths[0], detector_width=widths[1])
    light = optics.simulate(op, wide.phantom(ATTENUATION), wide.phantom(SCATTERING), gain=1)
    expected = wide.light(ATTENUATION, SCATTERING, op.geometry, *widths)
    assert np.linalg.norm(light - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize(("pixels", "most"), [(1, 0.05), (0.5, 0.04), (2, 0.08)])
@pytest.mark.parametrize("kind", ["slab", "disc", "list"])
def test_the_widths_are_found_from_the_edge(kind, pixels, most):
    op = transform(kind)
    found, codes = reconstructed(op, counted(op, pixels, pixels))
    assert codes == {"widths"}
    assert (found.beam_width, found.detector_width) == pytest.approx([pixels * PIXEL] * 2, rel=0.2)
    assert error(found.attenuation) < most
    assert error(found.scattering, SCATTERING) < 0.08


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("kind", ["disc", "slab"])
def test_thin_rays_get_no_width(kind):
    op = transform(kind)
    found, codes = reconstructed(op, counted(op, 0, 0))
    assert (found.beam_width, found.detector_width, codes) == (0, 0, set())
    assert error(found.attenuation) < 0.04


@pytest.mark.slow
def test_given_widths_are_kept_without_a_warning():
    op = transform("slab", beam_width=2 * PIXEL, detector_width=PIXEL)
    found, codes = reconstructed(op, counted(op, 2, 1))
    assert (found.beam_width, found.detector_width, codes) == (2 * PIXEL, PIXEL, set())
    assert error(found.attenuation) < 0.06


@pytest.mark.slow
def test_the_unit_of_length_does_not_matter():
    op, small = transform("disc"), transform("disc", unit=0.003)
    counts = counted(op, 1.5, 1)
    found, scaled = reconstructed(op, counts)[0], reconstructed(small, counts)[0]
    assert scaled.beam_width == pytest.approx(0.003 * found.beam_width, rel=0.05)
    assert brt.relative_error(0.003 * scaled.attenuation.asarray(), found.attenuation) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("attenuation", "scattering"),
    [
        ([(0.8, 1, 1, 0j), *INCLUSIONS], [(0.4, 1, 1, 0j)]),
        (ATTENUATION, [*SCATTERING, (2, 0.12, 0.12, 0.1 - 0.1j)]),
    ],
    ids=["fills the disc", "strong inclusion"],
)
def test_hard_samples_need_no_mask(attenuation, scattering):
    op = transform("disc")
    counts = counted(op, 2, 2, attenuation=attenuation, scattering=scattering)
    assert error(reconstructed(op, counts)[0].attenuation, attenuation, region=0.95) < 0.1


@pytest.mark.slow
def test_a_wall_without_a_plateau_shows_the_widths():
    op, pipe = transform("disc"), [(1, 0.8, 0.7, 0j), (-1, 0.55, 0.45, 0j)]
    found, _ = reconstructed(op, counted(op, 2, 2, attenuation=pipe, scattering=pipe))
    assert (found.beam_width, found.detector_width) == pytest.approx([2 * PIXEL] * 2, rel=0.2)
    # A wall of three widths has no vertex that the blur spares, so it is far worse than a body.
    assert error(found.attenuation, pipe) < 0.22


@pytest.mark.slow
def test_nothing_scatters_between_two_parts():
    op, parts = transform("slab"), [(1, 0.4, 0.5, -0.3 + 0j), (1, 0.2, 0.3, 0.6 + 0j)]
    found, _ = reconstructed(op, counted(op, 2, 2, attenuation=parts, scattering=parts))
    assert error(found.scattering, parts) < 0.15


@pytest.mark.slow
def test_one_detector_shows_the_width_if_the_scattering_is_known():
    op = transform("disc", [70])
    found, _ = reconstructed(op, counted(op, 1.5, 1.5), scattering=wide.phantom(SCATTERING))
    assert found.beam_width == pytest.approx(1.5 * PIXEL, rel=0.2)
    assert error(found.attenuation) < 0.06


@pytest.mark.slow
def test_a_soft_edge_is_no_wide_beam():
    op, bump = transform("disc"), brt.phantoms.bump(1, 0.8)
    found, codes = reconstructed(op, optics.simulate(op, bump, 0.5 * bump, gain=GAIN, seed=0))
    assert found.beam_width == found.detector_width == 0
    assert "widths" not in codes
    assert brt.relative_error(found.attenuation, bump.sample(op.domain)) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("radius", [0.45, 0.6])
def test_a_cloud_is_not_taken_for_the_edge_of_very_wide_rays(radius):
    op, bump = transform("disc", (45, -45, 135)), brt.phantoms.bump
    cloud = bump(1, radius, centre=(0.15, 0.1)) + bump(0.6, 0.55, centre=(-0.1, -0.1))
    found, _ = reconstructed(op, optics.simulate(op, cloud, 0.5 * cloud, gain=GAIN, seed=0))
    assert found.beam_width == found.detector_width == 0
    assert brt.relative_error(found.attenuation, cloud.sample(op.domain)) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["disc", "slab", "list"])
def test_a_scatterer_that_fades_out_shows_the_width(kind):
    op, bump = transform(kind), brt.phantoms.bump(1, 0.8, centre=(0.1, 0.05))
    real = transform(kind, beam_width=PIXEL, detector_width=PIXEL)
    found, _ = reconstructed(op, optics.simulate(real, bump, 0.5 * bump, gain=GAIN, seed=0))
    assert (found.beam_width, found.detector_width) == pytest.approx([PIXEL] * 2, rel=0.2)
    assert brt.relative_error(found.attenuation, bump.sample(op.domain)) < 0.1


@pytest.mark.slow
def test_the_attenuation_may_end_sharply_where_the_scattering_fades():
    op, body = transform("disc"), brt.phantoms.disc(0.6, 0.8)
    counts = optics.simulate(op, body, brt.phantoms.bump(0.5, 0.8), gain=GAIN, seed=0)
    assert error(reconstructed(op, counts)[0].attenuation, [(0.6, 0.8, 0.8, 0j)]) < 0.2


@pytest.mark.slow
def test_a_wrong_angle_is_corrected_beside_the_widths():
    op = transform("disc")
    found, codes = reconstructed(op, counted(transform("disc", (53, -40, 100)), 1, 1), check=True)
    assert codes == {"widths", "alignment"}
    assert error(found.attenuation) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("pixels", [0, 1, 2])
def test_the_error_is_estimated(pixels):
    op = transform("disc")
    counts, truth = counted(op, pixels, pixels), wide.phantom(ATTENUATION)
    with warning_codes():
        row = optics.compare(op, counts, truth, ["tv"], estimate=True, gain=GAIN)["tv"]
    assert 1 / 1.6 < row.estimated_error / row.whole_error < 1.6


@pytest.mark.slow
@pytest.mark.parametrize("is_streamed", [False, True])
def test_each_slice_of_a_volume_has_its_own_outline(is_streamed):
    plane = transform("disc")
    smaller = [(value, 0.7 * a, 0.7 * b, 0.7 * centre) for value, a, b, centre in ATTENUATION]
    slices = [
        counted(plane, 1, 1),
        counted(plane, 1, 1, attenuation=smaller, scattering=smaller[:1]),
    ]
    counts = np.stack(slices, axis=-1)
    op = brt.BrokenRayTransform(
        odl.uniform_discr([-1, -1, 0], [1, 1, 1], (SIZE, SIZE, 2)), plane.geometry
    )
    with warning_codes() as codes:
        if is_streamed:
            volume = brt.reconstruct_volume(op, counts, gain=GAIN).compute()
        else:
            volume = optics.reconstruct(op, counts, gain=GAIN).attenuation.asarray()
    assert "widths" in codes
    for image, ellipses in zip(np.moveaxis(volume, -1, 0), [ATTENUATION, smaller], strict=True):
        assert error(plane.domain.element(image), ellipses) < 0.07


@pytest.mark.slow
def test_a_method_that_ignores_the_outline_is_judged_by_it():
    op = transform("disc")
    with warning_codes():
        rows = optics.compare(
            op, counted(op, 0, 0), wide.phantom(ATTENUATION), ["tikhonov"], estimate=True, gain=GAIN
        )
    assert 1 / 1.6 < rows["tikhonov"].estimated_error / rows["tikhonov"].whole_error < 1.6
    assert any('Try method="tv"' in str(finding) for finding in rows["tikhonov"].findings)


@pytest.mark.slow
def test_a_wall_that_the_beam_hides_draws_a_warning_whose_advice_works():
    op = transform("disc")
    vial = {
        "attenuation": [(2, 0.7, 0.7, 0j), (-1.3, 0.6, 0.6, 0j)],
        "scattering": [(1, 0.7, 0.7, 0j), (-0.7, 0.6, 0.6, 0j)],
    }
    found, codes = reconstructed(op, counted(op, 2, 2, **vial), check=True)
    assert error(found.attenuation, vial["attenuation"]) > 0.2
    assert "wide_rays" in codes
    found, codes = reconstructed(op, counted(op, 0.5, 0.5, **vial), check=True)
    assert error(found.attenuation, vial["attenuation"]) < 0.12
    assert codes == {"widths"}


@pytest.mark.slow
def test_a_dim_outer_layer_belongs_to_the_sample():
    op, scattering = transform("disc"), [(0.1, 0.75, 0.55, 0.05j), (0.5, 0.6, 0.4, 0.05j)]
    found, _ = reconstructed(op, counted(op, 0.5, 0.5, scattering=scattering))
    assert error(found.attenuation) < 0.04


@pytest.mark.slow
def test_listed_rays_that_are_too_wide_draw_that_warning_too():
    places = [(x, y) for x in np.linspace(-0.3, 0.3, 5) for y in (-0.15, 0, 0.15)]
    dots = sum(brt.phantoms.disc(1, 0.05, centre=place) for place in places)
    for pixels, expected, (least, most) in [(4, ["wide_rays"], (0.3, 1)), (0.5, [], (0, 0.06))]:
        op = transform("list", beam_width=pixels * PIXEL, detector_width=pixels * PIXEL)
        data = brt.phantoms.add_noise(dots.transform(op), 0.02, seed=0)
        with warning_codes() as codes:
            image = brt.reconstruct(op, data, "tv")
        assert codes == expected
        assert least < brt.relative_error(image, dots.sample(op.domain)) < most
