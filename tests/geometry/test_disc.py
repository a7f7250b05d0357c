import pickle
from pathlib import Path

import numpy as np
import odl
import pytest

import odl_brt as brt


def test_counts_give_the_default_positions():
    geometry = brt.DiscGeometry(0.5, sources=4, vertices=2, radius=3.0)
    np.testing.assert_allclose(geometry.source_angles, np.arange(4) * np.pi / 2)
    np.testing.assert_allclose(geometry.vertex_positions, [0.75, 2.25])
    assert geometry.shape == (4, 2)
    assert brt.DiscGeometry([0.5], 4, 2).shape == (1, 4, 2)


@pytest.mark.parametrize(("degrees", "expected"), [(30, 1), ([-30, 10], 1), ([30, 135], 2)])
def test_stable_radius_is_that_of_the_widest_detector(degrees, expected):
    assert brt.DiscGeometry(np.deg2rad(degrees), radius=2).stable_radius == pytest.approx(expected)


def test_is_an_immutable_value():
    vertices = np.array([0.1, 0.7])
    geometry = brt.DiscGeometry(0.5, 5, vertices)
    vertices[0] = 0.2
    twin = pickle.loads(pickle.dumps(geometry))
    assert {geometry, twin} == {brt.DiscGeometry(0.5, 5, [0.1, 0.7])}
    assert geometry != brt.DiscGeometry([0.5], 5, [0.1, 0.7])
    with pytest.raises(AttributeError):
        geometry.radius = 2
    with pytest.raises(ValueError, match="read-only"):
        twin.vertex_positions[0] = 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scatter_angle": 30}, "degrees"),
        ({"scatter_angle": [0.5, -45]}, "degrees"),
        ({"scatter_angle": 0}, "scatter_angle"),
        ({"scatter_angle": np.nan}, "scatter_angle"),
        ({"scatter_angle": "wide"}, "must hold numbers"),
        ({"sources": np.arange(0, 360, 10)}, "degrees"),
        ({"sources": 0}, "sources"),
        ({"sources": 10.5}, "integer"),
        ({"vertices": [0.5, 1.2]}, "outside the disc"),
        ({"vertices": [0.5, 0.2]}, "sorted"),
        ({"vertices": 10**14}, "needs about"),
        ({"radius": -1}, "radius"),
        ({"beam_offset": 1.5}, "beam_offset"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        brt.DiscGeometry(**{"scatter_angle": 0.5} | options)


def test_drawing_turns_left_and_ends_on_the_circle():
    ax = brt.DiscGeometry(np.pi / 6, 4, [0.6], radius=2).plot()
    (leg,) = (line for line in ax.lines if line.get_label().startswith("second"))
    vertex, end = leg.get_xydata()
    np.testing.assert_allclose(vertex, [0.6, 0])
    assert np.hypot(*end) == pytest.approx(2)
    assert end[1] < 0


def test_a_pickle_of_the_first_release_loads():
    stored = (Path(__file__).parents[1] / "data" / "geometry-0.1.pickle").read_bytes()
    assert pickle.loads(stored) == brt.DiscGeometry([0.5, -1.25], 3, [-1.0, 0.5], radius=2.0)


def test_takes_partitions_and_slices_like_odl():
    partitions = odl.uniform_partition(0, 2 * np.pi, 8), odl.uniform_partition(0, 1, 5)
    geometry = brt.DiscGeometry(0.5, *partitions, beam_offset=0.1)
    np.testing.assert_allclose(geometry.vertex_positions, [0.1, 0.3, 0.5, 0.7, 0.9])
    np.testing.assert_allclose(geometry[1::4].source_angles, np.pi * np.array([3, 11]) / 8)
    assert geometry[1::4].beam_offset == 0.1


@pytest.mark.parametrize(("offset", "expected"), [(0.2, 0.3), (-0.2, 0)])
def test_the_offset_lies_to_the_left_of_the_source_direction(offset, expected):
    geometry = brt.DiscGeometry(np.pi / 6, [0], [-0.3], beam_offset=offset)
    phantom = brt.phantoms.disc(1, 0.15, centre=(0.2, 0.2))
    assert phantom.transform(geometry).item() == pytest.approx(expected, abs=1e-12)
    op = brt.BrokenRayTransform(brt.disc_space(256), geometry)
    assert op(phantom.sample(op.domain)).asarray().item() == pytest.approx(expected, abs=2e-3)
