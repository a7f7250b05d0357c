import pickle

import numpy as np
import pytest
from helpers import adjoint_mismatch, both_sides, inner_error, scan, transform

import odl_brt as brt

WIDE = brt.phantoms.disc(1, 0.8)


def test_mellin_on_case_1(paper_op):
    assert inner_error(paper_op, brt.reconstruct(paper_op, scan(paper_op), "mellin")) < 0.05


def test_mellin_says_what_it_assumes(small_op):
    with pytest.warns(UserWarning, match="contradict a support inside radius 0.49"):
        brt.mellin_op(small_op)(scan(small_op, WIDE))
    with pytest.raises(ValueError, match='method="tikhonov"'):
        brt.mellin_op(transform(8, vertices=np.linspace(0.5, 1, 20)))


def test_fbp_on_case_1():
    pytest.importorskip("astra")
    op = transform(150, vertices=both_sides(300))
    assert inner_error(op, brt.reconstruct(op, scan(op), "fbp")) < 0.08


@pytest.mark.parametrize(("degrees", "sources"), [(40, 48), (-40, 47), ([10, 125], 48)])
def test_rebinned_data_are_astras_sinogram(degrees, sources):
    pytest.importorskip("astra")
    op = transform(96, degrees, sources, both_sides(80))
    bump = brt.phantoms.bump(1, 0.3, centre=(0.2, -0.15))
    rebin = brt.radon_op(op)
    expected = rebin.ray_transform(bump.sample(rebin.ray_transform.domain))
    assert brt.relative_error(rebin(scan(op, bump)), expected) < 0.01
    with pytest.warns(UserWarning, match="contradict a support"):
        rebin(scan(op, brt.phantoms.disc(1, 1)))


@pytest.mark.filterwarnings("ignore:The data contradict")
def test_rebinning_has_an_adjoint():
    pytest.importorskip("astra")
    assert adjoint_mismatch(brt.radon_op(transform(12, 40, 9, both_sides(14)))) < 1e-5


def test_rebinning_can_be_pickled_after_back_projection():
    pytest.importorskip("astra")
    op = transform(12, 40, 9, both_sides(14))
    rebin = brt.radon_op(op)
    rebin.ray_transform.adjoint(sinogram := rebin(scan(op)))
    assert pickle.loads(pickle.dumps(rebin))(scan(op)) == sinogram


def test_fbp_needs_vertices_on_both_sides(small_op):
    with pytest.raises(ValueError, match=r'both sides.*method="tikhonov"'):
        brt.reconstruct(small_op, scan(small_op), "fbp")
