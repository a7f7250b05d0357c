"""What holds for every direct inversion."""

import numpy as np
import odl
import pytest
from helpers import (
    BODY,
    adjoint_mismatch,
    both_sides,
    geometries,
    random_element,
    scan,
    slab,
    spaces,
    transform,
    whole_error,
)
from hypothesis import given

import odl_brt as brt

FACTORIES = [brt.tsvd_op, brt.tikhonov_op, brt.mellin_op]
BUMP = brt.phantoms.bump(1, 0.3, centre=(0.12, -0.08))


@pytest.mark.parametrize("factory", [brt.tsvd_op, brt.tikhonov_op])
@given(space=spaces(dtypes=("float64", "complex128")), geometry=geometries(even_sources=True))
def test_adjoint_is_exact(factory, space, geometry):
    assert adjoint_mismatch(factory(brt.BrokenRayTransform(space, geometry))) < 1e-11


@pytest.mark.filterwarnings("ignore:The data contradict")
@pytest.mark.parametrize("sources", [15, np.linspace(1, 1 + 2 * np.pi, 17)], ids=["odd", "closed"])
def test_adjoints_of_the_other_schemes_are_exact(sources):
    op = transform((17, 12, 2), [40, -40], sources)
    assert adjoint_mismatch(brt.mellin_op(op)) < 1e-11
    assert adjoint_mismatch(brt.tsvd_op(op, scheme="paper")) < 1e-11


@pytest.mark.parametrize("factory", FACTORIES)
@pytest.mark.parametrize(
    ("degrees", "sources", "vertices"),
    [
        (-30, 0.4 + np.arange(61) * 2 * np.pi / 61, 64),
        (45, 64, np.linspace(0, 1, 64) ** 1.2),
        ([30, 135], 64, 64),
        (40, 64, both_sides(128)),
    ],
    ids=["odd sources from 0.4", "uneven vertices", "two detectors", "both sides"],
)
def test_recovers_a_bump_on_an_off_centre_space(factory, degrees, sources, vertices):
    space = odl.uniform_discr([-0.3, -0.45], [0.45, 0.3], (31, 26))
    op = brt.BrokenRayTransform(space, brt.DiscGeometry(np.deg2rad(degrees), sources, vertices))
    bound = 0.05 if factory is brt.tsvd_op else 0.02  # half rank drops part of any object
    assert brt.relative_error(factory(op)(scan(op, BUMP)), BUMP.sample(space)) < bound


@pytest.mark.parametrize("factory", FACTORIES)
def test_a_volume_is_a_stack_of_slices(factory):
    op, flat = transform((20, 20, 3), 100), transform(20, 100)
    data = random_element(op.range).asarray()
    expected = np.stack([factory(flat)(data[..., z]).asarray() for z in range(3)], axis=-1)
    assert brt.relative_error(factory(op)(data), expected) < 1e-11


@pytest.mark.parametrize("factory", FACTORIES)
@pytest.mark.parametrize(
    "sources", [np.linspace(0, np.pi, 12), [0, 1, 3, 5]], ids=["half", "uneven"]
)
def test_other_sources_are_sent_to_the_iterative_solvers(factory, sources):
    with pytest.raises(ValueError, match="iterative solver"):
        factory(transform(8, sources=sources))


@pytest.mark.parametrize("factory", FACTORIES)
def test_encoder_jitter_costs_next_to_nothing(factory):
    steps = np.arange(64) + np.random.default_rng(0).normal(0, 0.05, 64)
    even, jittery = transform(64, 50), transform(64, 50, steps * 2 * np.pi / 64)
    expected = factory(even)(scan(even, BUMP))
    assert brt.relative_error(factory(jittery)(scan(jittery, BUMP)), expected) < 0.005


@pytest.mark.parametrize(("method", "most"), [("tikhonov", 0.05), ("tsvd", 0.09)])
def test_a_declared_offset_is_inverted(method, most):
    op = transform(96, [45, -75], 144, offset=0.02)
    assert whole_error(op, brt.reconstruct(op, scan(op, BODY, 0.01), method), BODY) < most


@pytest.mark.parametrize("factory", FACTORIES)
def test_a_slab_is_sent_to_a_method_that_works(factory):
    with pytest.raises(ValueError, match=r'DiscGeometry.*method="tikhonov"'):
        factory(slab(8))
