import numpy as np
import pytest
from helpers import COMBINED, DISC, inner_error, judged, scan, transform, whole_error

import odl_brt as brt
from odl_brt.phantoms import disc, shepp_logan


@pytest.mark.slow
@pytest.mark.parametrize(
    ("degrees", "most"), [([30, 60], 0.22), ([45, 135], 0.19), ([30, -75], 0.09)]
)
def test_two_detectors_recover_the_whole_head(degrees, most):
    op = transform(150, degrees, sources=300)
    head = shepp_logan()
    image = brt.reconstruct(op, scan(op, head), "tikhonov", check=False)
    assert whole_error(op, image, head) < most


@pytest.mark.parametrize("options", [{}, {"noise": 0.05}], ids=str)
def test_noisy_case_1(paper_op, options):
    image = brt.reconstruct(paper_op, scan(paper_op, noise=0.05), **options)
    assert inner_error(paper_op, image) < 0.11


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("noise", [0, 0.01, 0.1])
@pytest.mark.parametrize("phantom", [DISC, COMBINED, shepp_logan()], ids=["1", "2", "head"])
def test_alpha_is_near_the_best(phantom, noise):
    op = transform(64, [45, -75])
    data = scan(op, phantom, noise)
    images = (brt.tikhonov_op(op, alpha=alpha)(data) for alpha in np.logspace(-10, -2, 17))
    best = min(whole_error(op, image, phantom) for image in images)
    assert whole_error(op, judged(op, data, phantom), phantom) < 1.5 * best


def test_the_object_may_reach_the_rim():
    op, phantom = transform(64, [45, -75]), disc(1, 1) + disc(1, 0.2, centre=(0.5, 0.3))
    truth = phantom.sample(op.domain)
    assert brt.relative_error(brt.reconstruct(op, scan(op, phantom)), truth, region=0.97) < 0.03


def test_a_true_support_helps_and_a_false_one_warns():
    op, phantom = transform(64), disc(1, 0.55)
    free, held = (judged(op, scan(op, phantom), phantom, support=r) for r in (None, 0.56))
    assert whole_error(op, held, phantom) < 0.7 * whole_error(op, free, phantom)
    with pytest.warns(UserWarning, match="contradict a support"):
        brt.reconstruct(op, scan(op, phantom), support=0.3, check=False)
