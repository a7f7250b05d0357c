import pickle

import numpy as np
import pytest
from helpers import BODY, BUMP, scan, slab

import odl_brt as brt


def forward_error(op, phantom):
    return brt.relative_error(op(phantom.sample(op.domain)), scan(op, phantom))


def test_check_values_fix_the_orientation():
    op = slab(256, [45, -45], [0.2, 0.6], [-0.2, 0.6])
    phantom = brt.phantoms.disc(1, 0.15, centre=(0.2, 0.2))
    for data, slack in (
        (scan(op, phantom), 1e-12),
        (op(phantom.sample(op.domain)).asarray(), 3e-3),
    ):
        np.testing.assert_allclose(
            [data[:, 1, 0], data[:, 0, 1]], [[0.3, 0], [0.3, 0.3]], atol=slack
        )


def test_rays_end_at_the_walls():
    op = slab((12, 5), [90, -135], [0.5], [0.25], width=3, thickness=1)
    lengths = 0.75 + np.array([2, 0.75 * np.sqrt(2)])
    np.testing.assert_allclose(op(op.domain.one()).asarray().ravel(), lengths)
    np.testing.assert_allclose(scan(op, brt.phantoms.disc(1, 9)).ravel(), lengths)


def test_is_within_two_percent_of_closed_form():
    assert forward_error(slab(256, [30, -90, 160], 101, 77), BODY) < 0.02


def test_converges_at_second_order():
    errors = [forward_error(slab(n, [45, -70, 135], 37, 41), BUMP) for n in (64, 128, 256)]
    assert np.all(np.log2(errors[:-1]) - np.log2(errors[1:]) > 1.85)


def test_is_a_value_that_can_be_drawn():
    geometry = brt.SlabGeometry(np.pi / 2, [0.5], [0.25], width=3)
    assert {pickle.loads(pickle.dumps(geometry))} == {geometry}
    assert geometry != brt.DiscGeometry(np.pi / 2, [0.5], [0.25])
    (leg,) = (line for line in geometry.plot().lines if line.get_label().startswith("second"))
    np.testing.assert_allclose(leg.get_xydata(), [[0.5, 0.25], [-1.5, 0.25]])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"sources": [0, 1.5]}, "outside the slab.*`width`"), ({"thickness": 0}, "thickness")],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        brt.SlabGeometry(0.5, **options)
