import pickle

import numpy as np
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
