"""The projector's routes, which must all give the same numbers."""

import numpy as np
import pytest
from helpers import random_element, slab, transform

from odl_brt._projector import projector


def both_ways(op, image, data):
    return op(image).asarray(), op.adjoint(data).asarray()


@pytest.mark.parametrize("make", [transform, slab])
def test_slices_that_go_together_match_single_ones(make):
    stack, flat = make((21, 30, 27), [30, -100]), make((21, 30), [30, -100])
    image, data = (random_element(space).asarray() for space in (stack.domain, stack.range))
    together = both_ways(stack, image, data)
    for z in range(27):
        for found, expected in zip(
            together, both_ways(flat, image[..., z], data[..., z]), strict=True
        ):
            np.testing.assert_allclose(found[..., z], expected, atol=1e-11)


def test_plans_made_afresh_match_those_that_are_kept(monkeypatch):
    op = transform(40, [30, -100])
    values = random_element(op.domain), random_element(op.range)
    expected = both_ways(op, *values)
    monkeypatch.setattr(projector, "_KEPT_BYTES", 0)
    monkeypatch.setattr(projector, "_LEGS_PER_PLAN", 100)
    np.testing.assert_equal(both_ways(transform(40, [30, -100]), *values), expected)
