import numpy as np
import pytest
from helpers import BODY, BUMP, scan, slab, whole_error

import odl_brt as brt


def error(op, phantom, noise=0.0, check=False, **options):
    return whole_error(
        op, brt.reconstruct(op, scan(op, phantom, noise), "local", check=check, **options), phantom
    )


def test_recovers_the_body():
    assert error(slab(129, [45, -45, 135]), BODY) < 0.11


@pytest.mark.parametrize("degrees", [45, [60, -30], [45, -45, 135], [30, -70, 100, -150]], ids=str)
def test_is_of_second_order(degrees):
    errors = [error(slab(n, degrees), BUMP) for n in (64, 128)]
    assert errors[0] / errors[1] > 3.6


def test_takes_uneven_sampling_in_an_oblong_slab():
    sources = 1.5 * np.sin(np.linspace(-1.2, 1.2, 150)) / np.sin(1.2)
    assert error(slab((60, 48), [45, -60], sources, 90, width=3, thickness=1.6), BUMP) < 0.02


@pytest.mark.parametrize("degrees", [45, [60, -30], [45, -45, 135]], ids=str)
def test_clean_edges_are_not_blurred(degrees):
    op = slab(96, degrees)
    best = min(error(op, BODY, smoothing=width) for width in np.linspace(0, 0.04, 7))
    assert error(op, BODY) < 1.3 * best


def test_its_smoothing_is_near_the_best():
    op = slab(96, [45, -45, 135])
    best = min(error(op, BODY, 0.03, smoothing=width) for width in np.geomspace(0.005, 0.1, 8))
    assert error(op, BODY, 0.03) < 1.1 * best


@pytest.mark.parametrize("degrees", [-20, [10, 20]], ids=str)
def test_streaks_of_sharp_edges_do_not_swamp_narrow_detectors(degrees):
    op = slab(96, degrees)
    assert error(op, BODY) < 0.5 < 1 < error(op, BODY, smoothing=0)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("degrees", [[5, 8], [5, -5]], ids=str)
def test_an_image_that_noise_has_ruined_comes_with_a_warning(degrees):
    with pytest.warns(brt.DataWarning, match="narrow.*The image is likely to be off"):
        assert error(slab(64, degrees), BODY, 0.1, check=True) > 0.5


def test_a_disc_is_sent_to_a_method_that_works(small_op):
    with pytest.raises(ValueError, match=r'SlabGeometry.*method="tikhonov"'):
        brt.reconstruct(small_op, scan(small_op), "local")
