import numpy as np
import pytest
import skimage
from helpers import (
    BODY,
    BUMP,
    DISC,
    finding_codes,
    scan,
    slab,
    transform,
    warning_codes,
    whole_error,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import odl_brt as brt
from odl_brt.phantoms import disc

OBJECT = disc(0.5, 0.6) + disc(1, 0.15, centre=(0.25, 0.2)) + disc(0.5, 0.1, centre=(-0.3, 0.1))
OP = transform(64, 45, 72)


def error(data, **options):
    image = brt.reconstruct(OP, data, **options)
    return brt.relative_error(image, OBJECT.sample(OP.domain), region=0.7)


@pytest.fixture
def data():
    return scan(OP, OBJECT, 0.01)


@settings(max_examples=15)
@given(
    st.sampled_from([transform, slab]),
    st.sampled_from([70, -120, [45, -75], [30, -90, 135]]),
    st.sampled_from([BODY, BUMP, DISC, OBJECT]),
    st.integers(32, 120),
    st.sampled_from([0, 0.01, 0.1]),
)
def test_sound_scans_raise_no_alarm(make, degrees, phantom, vertices, noise):
    op = make(8, degrees, 61, vertices)
    assert brt.diagnose(op, scan(op, phantom, noise)).findings == []


def test_reports_the_noise():
    assert brt.diagnose(OP, scan(OP, OBJECT, 0.05)).noise == pytest.approx(0.05, rel=0.1)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize(
    ("index", "value", "code"),
    [
        ((20, 30), 5, "spikes"),
        ((20, 30), np.nan, "nonfinite"),
        (np.s_[:, 30], 0, "dead_pixels"),
        (np.s_[:, 30], 0.9, "dead_pixels"),
        (np.s_[11], 0, "failed_sources"),
    ],
    ids=["spike", "NaN", "dead", "stuck", "source"],
)
def test_bad_rays_are_located_and_left_out(data, index, value, code):
    data[index] = value
    expected = np.zeros(data.shape, bool)
    expected[index] = True
    report = brt.diagnose(OP, data)
    np.testing.assert_array_equal(report.outliers, expected)
    assert [name for name, outcome in report.outcomes.items() if outcome == "found"] == [code]
    with warning_codes() as codes:
        assert error(data) < 0.06
    assert codes == [code]


def test_the_report_counts_and_locates_bad_rays(data):
    data[20, 30], data[:, 40] = 5, 0
    spike, line = brt.diagnose(OP, data).findings
    assert "1 of 4608 rays are gross outliers, at index (20, 30)" in spike
    assert "72 rays of vertex 40" in line


def test_without_the_checks_the_method_is_plain(data):
    data[20, 30] = 5
    x = OP.domain.zero()
    brt.tikhonov(OP, x, data)
    assert brt.reconstruct(OP, data, "tikhonov", check=False) == x
    assert error(data, method="tikhonov", check=False) > 0.12


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("method", ["tikhonov", "tv"])
def test_a_spoilt_scan_is_nearly_as_good_as_a_sound_one(body_op, method):
    data, rng = scan(body_op, BODY, 0.01), np.random.default_rng(0)
    sound = whole_error(body_op, brt.reconstruct(body_op, data, method), BODY)
    data += (rng.random(data.shape) < 0.005) * rng.uniform(1, 4, data.shape)
    data[0, :, 40], data[:, 70] = 0, 0
    with pytest.warns(brt.DataWarning):
        results = brt.compare(body_op, data, methods=[method])
    assert whole_error(body_op, results[method].image, BODY) < 1.2 * sound


@pytest.mark.parametrize(("count", "start"), [(73, 0), (72, 0.7)], ids=["flat ends", "steep ends"])
def test_an_undeclared_repeat_is_found(count, start):
    closed = transform(8, 45, start + np.linspace(0, 2 * np.pi, count), 64)
    data = scan(closed, OBJECT, 0.01)
    assert brt.diagnose(closed, data).findings == []
    assert finding_codes(transform(8, 45, count, 64), data) == ["repeated_end"]


def test_detectors_that_contradict_each_other():
    data = scan(transform(8, [45, -75], 72, 48), BODY, 0.01)
    assert finding_codes(transform(8, [30, -75], 72, 48), data) == ["contradiction"]
    data[1] = 0
    outliers = brt.diagnose(transform(8, [45, -75], 72, 48), data).outliers
    assert outliers.mean(axis=(1, 2)).tolist() == [0, 1]


@pytest.mark.parametrize(("size", "degrees"), [(96, [-60, 25]), (256, [30, -45])])
def test_edges_along_a_slabs_beams_are_no_contradiction(size, degrees):
    op = slab(size, degrees)
    assert brt.diagnose(op, scan(op, brt.phantoms.paper_combined())).findings == []


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("degrees", [[-45, -150], [-30, 150, 20], [-20, 30]], ids=str)
def test_sources_on_an_arc_are_judged_by_their_own_rays(degrees):
    sources, phantom = np.linspace(0, 5, 48), brt.phantoms.paper_combined(radius=0.48)
    op = transform(8, degrees, sources, 48)
    assert brt.diagnose(op, scan(op, phantom)).findings == []
    assert "found" in brt.diagnose(op, scan(op, phantom)[:, ::-1]).outcomes.values()


@pytest.mark.slow
def test_the_joints_of_a_brick_wall_are_no_spikes():
    op = transform(512, [45, -135], 64, 64)
    wall = skimage.data.brick() / 255
    for radius in np.linspace(0.6, 0.95, 8):
        data = op(wall * (np.hypot(*op.domain.meshgrid) < radius))
        assert not brt.diagnose(op, data).outliers.any(), radius


def test_the_tail_of_low_counts_is_no_spike():
    op = transform(8, [45], 300, 300)
    data = scan(op, BODY) + np.random.default_rng(0).normal(0, 0.1, op.range.shape)
    data[0, 100, 100] += 0.75
    assert not brt.diagnose(op, data).outliers.any()


def test_signal_from_beyond_the_stable_radius():
    op = transform(64)
    assert finding_codes(op, scan(op, brt.phantoms.shepp_logan())) == ["stable_radius"]


def test_the_plot_marks_the_flagged_rays_of_a_slice():
    op = transform((24, 24, 2), [45, -75], 32, 32)
    data = scan(op, OBJECT, 0.01)[..., None] * [1, 2]
    data[1, 5, 9, 0] += 4
    report = brt.diagnose(op, data)
    assert "(1, 5, 9, 0)" in str(report)
    marks = [line.get_xydata().tolist() for ax in report.plot(slice=0).axes for line in ax.lines]
    assert marks == [[], [[5, 9]]]


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("make", [transform, slab])
@pytest.mark.parametrize(
    "gap", [np.s_[:, 30:36], np.s_[:, :20], np.s_[0, :, 20:28], np.s_[:, 40:55, 10:30]], ids=str
)
def test_the_geometry_is_judged_across_gaps(make, gap):
    op = make(8, [70, -100], 72, 48)
    data, weights = scan(op, BODY, 0.01), np.ones(op.range.shape)
    weights[gap] = 0
    assert finding_codes(op, data * weights, weights=weights) == []
    assert finding_codes(op, data[::-1] * weights, weights=weights) == ["detectors_swapped"]
    reversed_data = data[:, :, ::-1] * weights
    assert finding_codes(op, reversed_data, weights=weights) == ["vertices_reversed"]


def test_a_check_that_cannot_judge_says_so():
    op = transform(8, [60, -80], 12, 12)
    report = brt.diagnose(op, scan(op, BODY)[::-1])
    assert (report.outcomes["order"], report.outcomes["spikes"]) == ("skipped", "passed")
    assert "not checked: " in str(report)
    assert "Nothing looks wrong" not in str(report)


def test_a_sound_scan_passes_every_check(body_op):
    report = brt.diagnose(body_op, scan(body_op, BODY, 0.01))
    assert set(report.outcomes.values()) == {"passed"}
    assert str(report).endswith("Nothing looks wrong.")


def test_checks_that_need_the_right_model_wait_for_it(data):
    outcomes = brt.diagnose(OP, data[:, ::-1]).outcomes
    assert (outcomes["order"], outcomes["consistency"]) == ("found", "skipped")


def test_vertices_that_stop_short_of_the_centre():
    op = transform(32, 100, 48, np.linspace(0.5, 0.99, 24))
    assert "central_hole" in finding_codes(op, scan(op, BODY))


def test_the_loader_sees_a_repeated_end_too(tmp_path):
    np.save(
        tmp_path / "a.npy", scan(transform(8, 45, 0.7 + np.linspace(0, 2 * np.pi, 37), 20), OBJECT)
    )
    with warning_codes() as codes:
        brt.io.load(tmp_path / "a.npy", rows="source", scatter_angle=0.8)
    assert codes == ["repeated_end"]
