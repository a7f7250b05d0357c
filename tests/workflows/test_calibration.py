import numpy as np
import pytest
from helpers import BODY, scan, slab, transform, whole_error

import odl_brt as brt

SPACING = 1 / 96


def misaligned(degrees, shift, offset, phantom=BODY):
    """Return the body scan with these faults. The larger disc lets vertices pass the rim."""
    vertices = (np.arange(96) + 0.5 + shift) * SPACING
    true = transform(8, degrees, 144, vertices, radius=1.1, offset=offset * SPACING)
    return scan(true, phantom, 0.01)


def values(found):
    return {parameter.name: parameter.value for parameter in found.parameters}


def error(op, data):
    return whole_error(op, brt.reconstruct(op, data), BODY)


@pytest.mark.slow
def test_finds_all_faults_at_once_despite_bad_rays(body_op):
    data = misaligned([47.5, -78], 1.8, -1.5) + np.reshape([0.05, 0], (2, 1, 1))
    assert brt.diagnose(body_op, data).outcomes["alignment"] == "found"
    data[0, 10, 20], data[1, :, 50] = 9, np.nan
    found = brt.calibrate(body_op, data)
    fitted = values(found)
    assert np.rad2deg([fitted["angle 0"], fitted["angle 1"]]) == pytest.approx([47.5, -78], abs=0.3)
    assert [fitted["shift"], fitted["offset"]] == pytest.approx([0.01875, -0.0156], abs=SPACING / 4)
    assert fitted["constant 0"] - fitted["constant 1"] == pytest.approx(0.05, abs=0.005)
    assert found.op.geometry.vertex_positions[-1] > 1
    assert found.improvement > 2
    with pytest.warns(brt.DataWarning, match="left out"):
        assert error(found.op, found.data) < 1.3 * error(body_op, scan(body_op, BODY, 0.01))


@pytest.mark.slow
def test_leaves_an_aligned_instrument_alone(body_op):
    data = scan(body_op, BODY, 0.01)
    found = brt.calibrate(body_op, data)
    assert error(found.op, found.data) < 1.05 * error(body_op, data)


def test_fits_only_what_is_asked_for_and_survives_a_file(body_op, tmp_path):
    found = brt.calibrate(body_op, misaligned([45, -75], 2, 0), fit=["shift"])
    ((name, nominal, value, uncertainty, determined),) = found.parameters
    assert (name, nominal, determined) == ("shift", 0, True)
    assert abs(value - 2 * SPACING) < 3 * uncertainty < SPACING
    brt.io.save(tmp_path / "a.npz", brt.io.Scan(found.data, found.op.geometry))
    assert brt.io.load(tmp_path / "a.npz").geometry == found.op.geometry
    with pytest.raises(ValueError, match="one of 'angles', 'shift'"):
        brt.calibrate(body_op, found.data, fit="tilt")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nominal", "true", "phantom"),
    [([45], [47], BODY), ([45, -75], [46, -76], brt.phantoms.bump(1, 0.6))],
    ids=["one detector", "symmetric object"],
)
def test_what_cannot_be_determined_keeps_its_value(nominal, true, phantom):
    op = transform(96, nominal, 144)
    found = brt.calibrate(op, misaligned(true, 1, 0, phantom))
    assert found.op.geometry == op.geometry
    assert str(found).count("not determined") >= len(nominal) + 2


@pytest.mark.slow
def test_most_of_a_constant_that_all_detectors_share_is_found(body_op):
    found = brt.calibrate(body_op, data := misaligned([45, -75], 0, 0) + 0.05)
    assert found.op.geometry == body_op.geometry
    assert list(values(found).values())[4:] == pytest.approx([0.05, 0.05], rel=0.3)
    assert error(found.op, found.data) < 0.7 * brt.relative_error(
        brt.reconstruct(body_op, data, check=False), BODY.sample(body_op.domain), region=1
    )


@pytest.mark.slow
def test_a_volume_in_a_slab():
    data = scan(slab(64, [47, -44, 133]), BODY, 0.01)[..., None] * [1, 0.5]
    found = brt.calibrate(slab((64, 64, 2), [45, -45, 135]), data, fit="angles")
    assert np.rad2deg(found.op.geometry.scatter_angles) == pytest.approx([47, -44, 133], abs=0.5)
    assert found.data in found.op.range


def test_edges_along_a_slabs_beams_are_no_misalignment():
    op = slab(96, [120, 75])
    found = brt.calibrate(op, scan(op, brt.phantoms.paper_combined(), 0.01))
    assert found.op.geometry == op.geometry
