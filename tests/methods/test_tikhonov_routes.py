"""The solver's routes: by kept factors, mode by mode, with weights, and on pixels."""

from importlib import import_module

import numpy as np
import pytest
from helpers import BODY, BUMP, scan, slab, transform, whole_error

import odl_brt as brt
from odl_brt._direct import cache, factors
from odl_brt._methods.tikhonov import by_modes as routes


@pytest.mark.parametrize("options", [{}, {"alpha": 1e-7, "support": 0.95}], ids=str)
def test_a_large_scan_is_streamed_once_and_then_factorised(monkeypatch, options):
    monkeypatch.setattr(routes, "_LARGE_BYTES", 0)
    cache._kept.clear()
    op = transform((40, 40, 2), [45, -75], 61, radius=1.0, offset=0.01)
    data, outer = (
        scan(op, BODY, 0.01)[..., None] * [1, 2],
        options.get("support", op.geometry.stable_radius),
    )
    streamed = brt.reconstruct(op, data, "tikhonov", **options)
    assert not factors.has_factors(op.geometry, "gradient", outer)
    assert brt.relative_error(streamed, brt.reconstruct(op, data, "tikhonov", **options)) < 1e-7
    assert factors.has_factors(op.geometry, "gradient", outer)


def test_sampled_modes_choose_nearly_as_well_as_all(monkeypatch, body_op):
    data = scan(body_op, BODY, 0.01)
    expected = whole_error(body_op, brt.reconstruct(body_op, data), BODY)
    monkeypatch.setattr(routes, "_LARGE_BYTES", 0)
    assert whole_error(body_op, brt.reconstruct(body_op, data), BODY) < 1.05 * expected


def test_masked_rays_cost_little(body_op):
    data = scan(body_op, BODY, 0.01)
    sound = whole_error(body_op, brt.reconstruct(body_op, data), BODY)
    data[np.random.default_rng(0).random(data.shape) < 0.05] = np.nan
    image = brt.reconstruct(body_op, data, weights=np.isfinite(data))
    assert whole_error(body_op, image, BODY) < 1.2 * sound


def test_alpha_means_the_same_on_pixels_as_on_rings(monkeypatch):
    op = transform(48, [45, -75])
    weights = np.random.default_rng(0).uniform(0, 1, op.range.shape)
    on_rings = brt.reconstruct(
        op, scan(op, BUMP), alpha=1e-2, weights=weights, support=1.0, check=False
    )
    monkeypatch.setattr(
        import_module("odl_brt._methods.tikhonov.solver"), "separates_into_modes", lambda _: False
    )
    on_pixels = brt.reconstruct(
        op, scan(op, BUMP), alpha=1e-2, weights=weights, support=1.0, check=False
    )
    assert (
        brt.relative_error(on_pixels, on_rings, region=0.9)
        < 0.02
        < whole_error(op, on_rings, BUMP) / 5
    )


@pytest.mark.parametrize(
    "sources",
    [np.linspace(0, 1.5 * np.pi, 72), np.sort(np.random.default_rng(0).uniform(0, 6.28, 96))],
    ids=["arc", "uneven"],
)
def test_takes_any_sources(sources):
    op = transform(48, [45, -75], sources)
    assert whole_error(op, brt.reconstruct(op, scan(op, BODY, 0.01)), BODY) < 0.12


@pytest.mark.slow
def test_is_the_default_in_a_slab():
    op = slab(129, [45, -45, 135])
    assert whole_error(op, brt.reconstruct(op, scan(op, BODY, 0.01)), BODY) < 0.12


@pytest.mark.slow
def test_an_image_swamped_by_streaks_comes_with_a_warning():
    op, phantom = slab(49, 5), brt.phantoms.paper_disc()
    with pytest.warns(brt.DataWarning, match="narrow.*The image is likely to be off"):
        image = brt.reconstruct(op, scan(op, phantom), "tikhonov")
    assert whole_error(op, image, phantom) > 1


def test_a_streamed_solve_warns_of_a_support_that_the_data_contradict(monkeypatch):
    monkeypatch.setattr(routes, "_LARGE_BYTES", 0)
    op = transform(32, 47)
    with pytest.warns(brt.DataWarning, match="contradict a support inside radius 0.3") as caught:
        brt.reconstruct(op, scan(op, BODY), support=0.3, check=False)
    assert len(caught) == 1
    assert not factors.has_factors(op.geometry, "gradient", 0.3)


def test_on_pixels_the_users_limit_takes_the_place_of_the_free_memory(monkeypatch):
    op = slab(24, [45, -45])
    data = scan(op, BUMP)
    expected = brt.reconstruct(op, data, check=False)
    with pytest.raises(brt.TooLargeError, match=r"`memory_limit` is 1\.0 kB"):
        brt.reconstruct(op, data, memory_limit=1000, check=False)

    monkeypatch.setattr(import_module("odl_brt._methods.problem"), "BYTES_PER_VALUE", 1e15)
    with pytest.raises(brt.TooLargeError, match="the free memory"):
        brt.reconstruct(op, data, check=False)
    assert brt.reconstruct(op, data, memory_limit=np.inf, check=False) == expected
