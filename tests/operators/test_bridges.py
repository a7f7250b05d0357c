import importlib.metadata
import sys

import numpy as np
import pytest
import scipy.sparse.linalg
from helpers import any_geometries, inner_error, random_element, scan, spaces, transform
from hypothesis import given

import odl_brt as brt

OFF_CENTRE = brt.phantoms.disc(1, 0.2, centre=(0.3, -0.15))


@given(spaces(), any_geometries())
def test_sparse_matrix_is_the_operator(space, geometry):
    op, image = brt.BrokenRayTransform(space, geometry), random_element(space).asarray()
    found = brt.to_sparse(op) @ image.ravel()
    np.testing.assert_allclose(found, op(image).asarray().ravel(), atol=1e-11)


def test_rmatvec_is_the_transpose():
    op = transform((7, 9, 2), [30, -100], radius=3.0)
    values = random_element(op.range).asarray().ravel()
    found = brt.to_scipy(op).rmatvec(values)
    np.testing.assert_allclose(found, brt.to_sparse(op).T @ values, atol=1e-11)


def test_scipy_reconstructs():
    op = transform(48, 60)
    data = scan(op, OFF_CENTRE).ravel()
    image = scipy.sparse.linalg.lsqr(brt.to_scipy(op), data, iter_lim=12)[0].reshape(48, 48)
    assert inner_error(op, image, OFF_CENTRE) < 0.25


@pytest.mark.parametrize(("algorithm", "iterations"), [("SIRT", 100), ("CGLS", 12)])
def test_astra_reconstructs_in_the_right_orientation(algorithm, iterations):
    astra = pytest.importorskip("astra")
    op = transform((48, 40), [60, -100])
    with brt.to_astra(op) as projector:
        sinogram = projector.sinogram(scan(op, OFF_CENTRE))
        key, volume = astra.create_reconstruction(algorithm, projector.id, sinogram, iterations)
        astra.data2d.delete(key)
        assert inner_error(op, projector.image(volume), OFF_CENTRE) < 0.25
        np.testing.assert_array_equal(projector.volume(projector.image(volume)), volume)
    row, column = np.argwhere(volume > 0.5).mean(axis=0)
    assert (row > 20, column > 24) == (True, True)  # below and right of the centre


def test_a_missing_extra_says_how_to_install_it(small_op, monkeypatch):
    monkeypatch.setitem(sys.modules, "astra", None)
    with pytest.raises(ImportError, match="pip install astra-toolbox"):
        brt.to_astra(small_op)


def test_an_old_astra_is_told_from_a_missing_one(small_op, monkeypatch):
    monkeypatch.setattr(importlib.metadata, "version", lambda _: "2.3.1")
    with pytest.raises(ImportError, match=r"2\.4\.1.*2\.3\.1.*--upgrade"):
        brt.to_astra(small_op)
