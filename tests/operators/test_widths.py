"""Beams and collimators of finite width, against an independent quadrature."""

import pickle

import numpy as np
import pytest
import wide
from helpers import BUMP, adjoint_mismatch, fluorescence, random_element, whole_error
from hypothesis import given
from hypothesis import strategies as st

import odl_brt as brt
from odl_brt import DiscGeometry, SlabGeometry
from odl_brt._cli import main

SMOOTH = [(1, 0.6, 0.6, 0.2 - 0.1j)]  # BUMP, with a power of 4
SHARP = [(1, 0.8, 0.6, 0j), (1, 0.15, 0.15, 0.3 + 0.2j), (-0.6, 0.15, 0.06, -0.1 - 0.3j)]
PIXEL = 2 / 64


def with_widths(kind, degrees, sources, vertices, beam, detector, **sizes):
    make = SlabGeometry if kind == "slab" else DiscGeometry
    widths = {"beam_width": beam, "detector_width": detector}
    geometry = make(np.deg2rad(degrees), sources, vertices, **widths, **sizes)
    return geometry.legs() if kind == "legs" else geometry


@pytest.mark.parametrize("kind", ["disc", "slab", "legs"])
@pytest.mark.parametrize(
    ("degrees", "beam", "detector"),
    [([20, -90], 2, 2), (160, 2, 1), ([-45, 120], 0.5, 3), (-160, 2, 0), (70, 0, 2), (90, 5, 5)],
    ids=str,
)
def test_a_smooth_image_gives_the_quadrature(kind, degrees, beam, detector):
    geometry = with_widths(
        kind, degrees, 9, [-0.3, 0.1, 0.12, 0.5, 0.9], beam * PIXEL, detector * PIXEL
    )
    expected = wide.integrals(SMOOTH, geometry, beam * PIXEL, detector * PIXEL, power=4)
    op = brt.BrokenRayTransform(brt.disc_space(64), geometry)
    assert brt.relative_error(op(BUMP.sample(op.domain, subsamples=1)), expected) < 0.003
    assert brt.relative_error(BUMP.transform(geometry), expected) < 0.001


@pytest.mark.parametrize("kind", ["disc", "slab"])
def test_a_medium_that_fills_the_region_loses_nothing_at_its_edge(kind):
    op = brt.BrokenRayTransform(
        brt.disc_space(64), with_widths(kind, [50, -120], 16, 16, 0.07, 0.05)
    )
    expected = brt.phantoms.rectangle(1, (2, 2)).transform(op)
    assert brt.relative_error(op(op.domain.one()), expected) < 0.003


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("kind", ["disc", "slab", "legs"])
@given(st.integers(-170, 170).filter(bool), *[st.sampled_from([0, 0.01, 0.1, 0.4])] * 2)
def test_the_adjoint_is_exact(kind, degrees, beam, detector):
    geometry = with_widths(kind, [degrees, 60], 5, 4, beam, detector)
    op = brt.BrokenRayTransform(brt.disc_space((11, 8, 2)), geometry)
    image = random_element(op.domain)
    assert adjoint_mismatch(op) < 1e-12
    np.testing.assert_allclose(
        (op.incoming + op.outgoing)(image).asarray(), op(image).asarray(), atol=1e-12
    )
    found = brt.to_sparse(op) @ image.asarray().ravel()
    np.testing.assert_allclose(found, op(image).asarray().ravel(), atol=1e-11)


def test_a_wide_emission_beam_is_the_mean_of_thin_ones():
    mu, width = 0.5 * brt.phantoms.disc(1, 0.8), 0.15
    op = fluorescence(size=32, mu=mu, views=7, scatter_angle=[1, -2], beam_width=width)
    nodes, shares = np.polynomial.hermite_e.hermegauss(9)
    shifts, image = nodes * width / wide.FULL_WIDTH, BUMP.sample(op.domain)
    thin = (fluorescence(size=32, mu=mu, views=7, scatter_angle=[1, -2], shifts=s) for s in shifts)
    expected = np.average([own(image).asarray() for own in thin], axis=0, weights=shares)
    assert brt.relative_error(op(image), expected) < 0.003
    assert brt.relative_error(BUMP.transform(op), expected) < 0.01
    assert adjoint_mismatch(op) < 1e-12
    assert pickle.loads(pickle.dumps(op.subsets(2)[1])).beam_width == width


@pytest.fixture(scope="module")
def blurred_scan():
    told, thin = (with_widths("disc", [45, -75], 60, 40, width, width) for width in (0.1, 0))
    data = brt.phantoms.add_noise(wide.integrals(SHARP, told, 0.1, 0.1), 0.005, seed=0)
    return *(brt.BrokenRayTransform(brt.disc_space(40), own) for own in (told, thin)), data


@pytest.mark.parametrize(("method", "share"), [("tv", 0.5), ("tikhonov", 0.8), ("tsvd", 0.9)])
def test_the_widths_sharpen_the_image(blurred_scan, method, share):
    *ops, data = blurred_scan
    images = (brt.reconstruct(op, data, method, check=False) for op in ops)
    told, ignored = (whole_error(ops[0], image, wide.phantom(SHARP)) for image in images)
    assert told < share * ignored


@pytest.mark.slow
def test_the_checks_and_the_estimate_take_the_widths(blurred_scan):
    op, _, data = blurred_scan
    found = brt.estimate_error(op, data, repeats=2)
    assert 1 / 1.6 < found.error / whole_error(op, found.image, wide.phantom(SHARP)) < 1.6
    off = brt.BrokenRayTransform(op.domain, with_widths("disc", [48, -75], 60, 40, 0.1, 0.1))
    fitted = brt.calibrate(off, data, fit="angles").op.geometry
    assert np.rad2deg(fitted.scatter_angles) == pytest.approx([45, -75], abs=0.5)
    assert fitted.beam_width == 0.1


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("disc", {"method": "mellin"}),
        ("disc", {"method": "fbp"}),
        ("disc", {"method": "tsvd", "scheme": "paper"}),
        ("slab", {"method": "local"}),
    ],
    ids=str,
)
def test_a_formula_for_thin_rays_refuses(kind, options):
    op = brt.BrokenRayTransform(brt.disc_space(8), with_widths(kind, 40, 8, 8, 0.1, 0))
    with pytest.raises(ValueError, match=r"thin rays; got `beam_width=0\.1`.*without them"):
        brt.reconstruct(op, op.range.one(), check=False, **options)


@pytest.mark.parametrize("kind", ["disc", "slab", "legs"])
def test_the_widths_are_stored_and_checked(kind, tmp_path):
    geometry = with_widths(kind, 40, 3, 2, 0.1, 0.2)
    brt.io.save(tmp_path / "a.npz", brt.io.Scan(np.ones((3, 2)), geometry))
    assert (
        brt.io.load(tmp_path / "a.npz").geometry == pickle.loads(pickle.dumps(geometry)) == geometry
    )
    assert np.load(tmp_path / "a.npz")["format_version"] == 3
    assert geometry != with_widths(kind, 40, 3, 2, 0.1, 0)
    assert "beam_width=0.1, detector_width=0.2" in repr(geometry[1:])
    for width in (-0.1, 2):
        with pytest.raises(ValueError, match=r"`detector_width` must be a length.*not in pixels"):
            with_widths(kind, 40, 3, 2, 0, width)


def test_the_command_line_has_their_flags(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rays = "--scatter-angle 60deg --beam-width 0.1 --detector-width 0.2"
    assert main(f"simulate {rays} --sources 12 --vertices 8 -o a.npy".split()) == 0
    geometry = with_widths("disc", 60, 12, 8, 0.1, 0.2)
    np.testing.assert_allclose(np.load("a.npy"), brt.phantoms.paper_disc().transform(geometry))
    capsys.readouterr()
    assert main(f"reconstruct a.npy --rows source {rays} --no-check -o b.npy".split()) == 0
    assert "beam_width=0.1, detector_width=0.2" in capsys.readouterr().out
