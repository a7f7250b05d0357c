"""Calibrating and streaming fluorescence scans. Data come from finer pixels."""

import pickle
from functools import partial

import numpy as np
import odl
import pytest
from helpers import adjoint_mismatch, fluorescence, random_element, tomo

import odl_brt as brt
from odl_brt.phantoms import disc, ellipse

HOST = ellipse(1, (0.7, 0.55), centre=(0.05, 0), angle=0.4)
DYE = HOST + disc(2, 0.14, centre=(0.3, 0.15)) + ellipse(1.5, (0.15, 0.09), centre=(-0.25, -0.15))
MU = 0.6 * HOST + disc(1.5, 0.15, centre=(0.3, -0.1))
SIZE = 40
BEAM = 2 / SIZE
on = partial(fluorescence, size=SIZE, mu=MU)


def counts(dye=DYE, mean=2000, **instrument):
    fine = on(4 * SIZE, **instrument)
    clean = fine(dye.sample(fine.domain, subsamples=2)).asarray()
    return np.random.default_rng(0).poisson(clean * mean / clean.mean()) * clean.mean() / mean


def error(op, data):
    return brt.relative_error(brt.reconstruct(op, data, "tv"), DYE.sample(op.domain))


def test_a_shift_moves_the_beams_and_survives_subsets_and_pickles():
    image = random_element(on().domain)
    np.testing.assert_allclose(
        on(shifts=1.3 * BEAM)(image).asarray(), on(offset=1.3)(image).asarray(), atol=1e-12
    )
    op = on(shifts=(shifts := np.random.default_rng(0).normal(0, BEAM, 60)))
    assert adjoint_mismatch(op) < 1e-12
    np.testing.assert_array_equal(op.subsets(4)[1].shifts, shifts[1::4])
    assert op.subsets(4)[1](image).asarray() == pytest.approx(op(image).asarray()[1::4])
    assert pickle.loads(pickle.dumps(op))(image) == op(image)
    with pytest.raises(ValueError, match=r"`shifts`.*60 views"):
        on(shifts=shifts[1:])


def test_finds_axis_jitter_attenuation_and_gain_at_once():
    jitter, two = np.random.default_rng(1).normal(0, 1, 60), {"scatter_angle": [1.57, -1.57]}
    true = {"shifts": BEAM * (jitter - jitter.mean() - 2.5), "factor": 4.0, **two}
    data = counts(**true)
    found = brt.calibrate(on(**two), data * np.array([1, 0.85])[:, None, None])
    values = {parameter.name: parameter.value for parameter in found.parameters}
    assert list(values) == ["offset", "jitter", "attenuation", "gain 0", "gain 1"]
    assert [values["attenuation"], values["gain 1"]] == pytest.approx([1.6, 0.85], rel=0.03)
    assert values["jitter"] == pytest.approx(BEAM * jitter.std(), rel=0.05)
    assert np.abs(found.op.shifts - true["shifts"]).max() < 0.3 * BEAM
    assert error(found.op, found.data) < 1.4 * error(on(**true), data)


@pytest.mark.parametrize("offset", [-0.2, 0.5])
def test_one_detector_tells_a_shifted_axis_from_less_attenuation_despite_jitter(offset):
    jitter = np.random.default_rng(3).normal(0, 1, 60)
    data = counts(mu=1.3 * MU, factor=2.4, shifts=BEAM * (jitter - jitter.mean() + offset))
    found = brt.calibrate(on(mu=1.3 * MU, factor=4), data)
    assert found.op.shifts.mean() == pytest.approx(offset * BEAM, abs=BEAM / 5)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize(
    ("mu", "placing"),
    [(MU, {"det_axis_init": (-1, 0)}), (0.5, {"det_pos_init": (1, 1)})],
    ids=["a sample, with the beam reversed", "a bath, with the beam aslant"],
)
def test_the_attenuation_shows_a_jitter_that_only_moves_the_sample(mu, placing):
    views, beams = np.arange(60) * np.pi / 30, odl.uniform_partition(-1, 1, SIZE)
    geometry = tomo().Parallel2dGeometry(odl.nonuniform_partition(views), beams, **placing)
    jitter = np.random.default_rng(4).normal(0, 1, 60) + 0.4 * np.cos(views) - 0.5 * np.sin(views)
    maps = {"attenuation_in": mu, "attenuation_out": 2.5 * mu}
    op, true = (
        brt.EmissionTransform(brt.disc_space(SIZE), geometry, **maps, shifts=shifts)
        for shifts in (0, BEAM * jitter)
    )
    found = brt.calibrate(op, DYE.transform(true), fit=["offset", "jitter"])
    assert abs(2 * np.mean((found.op.shifts / BEAM - jitter) * np.exp(1j * views))) < 0.15


def test_without_attenuation_that_jitter_is_taken_as_zero():
    views, jitter = (np.arange(60) + 0.5) * np.pi / 60, np.random.default_rng(0).normal(2, 1, 60)
    scan = {"mu": 0 * MU, "views": views}
    shifts = brt.calibrate(on(**scan), counts(**scan, shifts=BEAM * jitter)).op.shifts / BEAM
    basis = np.transpose([np.ones(60), np.cos(views), np.sin(views)])
    found, true = np.linalg.lstsq(basis, np.transpose([shifts, jitter]), rcond=None)[0].T
    assert found == pytest.approx([true[0], 0, 0], abs=0.05)


def test_a_sound_scan_is_left_alone():
    found = brt.calibrate(on(), data := counts())
    assert (found.improvement, found.op.shifts.any()) == (1, False)
    np.testing.assert_array_equal(found.data.asarray(), data)


@pytest.mark.parametrize("mu", [0 * MU, MU], ids=["transmission", "fluorescence"])
def test_half_a_turn_of_uneven_views_gives_the_axis(mu):
    views = np.sort(np.random.default_rng(0).uniform(-0.3, 0.3, 36) + np.arange(36)) * np.pi / 36
    found = brt.calibrate(on(mu=mu, views=views), counts(mu=mu, views=views, offset=2.2))
    assert found.op.shifts == pytest.approx(2.2 * BEAM, abs=BEAM / 2)
    assert found.parameters[1].value == 0
    assert found.parameters[2].determined == (mu is MU)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("offset", [-1.8, 1.4])
def test_one_detector_finds_the_axis_of_a_rod_that_swallows_its_light(offset):
    # Less attenuation and a shifted axis explain such a scan nearly as well as the truth.
    rod, rng = disc(1, 0.55, centre=(0.1, -0.05)), np.random.default_rng(2)
    scan = {"mu": 0.9 * rod, "factor": 20, "views": (np.arange(36) + 0.5) * np.pi / 36, "size": 64}
    fine = fluorescence(256, offset=offset, **scan)
    data = brt.phantoms.add_noise(fine(rod.sample(fine.domain)).asarray(), 0.1, seed=rng)
    found = brt.calibrate(fluorescence(**scan), data, weights=rng.random(data.shape) > 0.1)
    assert found.op.shifts * 32 == pytest.approx(offset, abs=0.5)


@pytest.mark.slow
def test_a_volume_streams_with_its_attenuations(tmp_path):
    h5py, _ = map(pytest.importorskip, ("h5py", "dask"))
    space, reads = brt.disc_space((16, 16, 36)), []
    geometry = tomo().Parallel3dAxisGeometry(
        odl.uniform_partition(0, 2 * np.pi, 24), space.partition.byaxis[1:]
    )
    mu = MU.sample(space).asarray() * np.linspace(0.5, 2, 36)

    class Watched:
        shape, dtype, ndim = mu.shape, mu.dtype, 3

        def __getitem__(self, index):
            reads.append(mu[index].shape[2])
            return mu[index]

    whole = brt.EmissionTransform(
        space, geometry, attenuation_in=mu, attenuation_out=mu, shifts=0.1
    )
    data, options = whole(DYE.sample(space)).asarray(), {"alpha": 1e-6, "check": False}
    with h5py.File(tmp_path / "mu.h5", "w") as file:
        maps = {"attenuation_in": file.create_dataset("mu", data=mu), "attenuation_out": Watched()}
        lazy = brt.EmissionTransform(space, geometry, **maps, shifts=0.1)
        assert reads == []
        volume = brt.reconstruct_volume(lazy, data, slices=3, **options).compute()
    assert reads == [1, 12] + [3] * 12  # a first slice, the sample, and then each chunk
    assert brt.relative_error(volume, brt.reconstruct(whole, data, **options)) < 0.01


def in_a_volume(slices, **options):
    space = brt.disc_space((SIZE, SIZE, slices))
    views = odl.nonuniform_partition(on().geometry.angles)
    geometry = tomo().Parallel3dAxisGeometry(views, space.partition.byaxis[1:])
    maps = {"attenuation_in": MU, "attenuation_out": 2.5 * MU}
    return brt.EmissionTransform(space, geometry, **maps, **options)


@pytest.mark.parametrize("views", [1, 60])
def test_each_slice_may_have_its_own_shifts(views):
    shifts = np.random.default_rng(0).normal(0, BEAM, (views, 3))
    op = in_a_volume(3, shifts=shifts)
    image = random_element(op.domain)
    for z, own in enumerate(np.broadcast_to(shifts, (60, 3)).T):
        expected = on(shifts=own)(image.asarray()[..., z]).asarray()
        np.testing.assert_allclose(op(image).asarray()[..., z], expected, atol=1e-12)
    assert adjoint_mismatch(op) < 1e-12
    assert op.subsets(4)[1](image).asarray() == pytest.approx(op(image).asarray()[1::4])
    assert pickle.loads(pickle.dumps(op))(image) == op(image)
    with pytest.raises(ValueError, match=r"`shifts`.*\(1, 3\) or \(60, 3\)"):
        in_a_volume(3, shifts=shifts[:, :2])


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("call", ["reconstruct", "stream", "calibrate"])
def test_a_tilted_axis_is_found_and_corrected(call):
    shifts, op = BEAM * np.linspace(-0.7, 1.3, 6), in_a_volume(6)
    tilted = np.stack([counts(shifts=shift) for shift in shifts], axis=-1)
    if call == "calibrate":
        found = brt.calibrate(op, tilted, fit=["offset", "tilt"])
        assert found.parameters[1].value == pytest.approx(2 / 5, rel=0.05)
        assert np.abs(found.op.shifts - shifts).max() < 0.1 * BEAM
        return
    with pytest.warns(brt.DataWarning, match="tilt from 0 to 0.[34]"):
        image = (
            brt.reconstruct_volume(op, tilted, "tv", slices=2).compute()
            if call == "stream"
            else brt.reconstruct(op, tilted, "tv")
        )
    sound = error(op, counts()[..., None].repeat(6, axis=-1))
    assert brt.relative_error(image, DYE.sample(op.domain)) < 1.3 * sound


@pytest.mark.slow
def test_an_upright_axis_keeps_one_shift_for_each_view():
    found = brt.calibrate(in_a_volume(3), counts(shifts=BEAM)[..., None].repeat(3, axis=-1))
    np.testing.assert_allclose(found.op.shifts, np.full(60, BEAM), atol=0.1 * BEAM)
    assert found.op.shifts.shape == (60,)
