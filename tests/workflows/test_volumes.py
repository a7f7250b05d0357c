"""Volumes in chunks: on threads, on a cluster, and from file to file."""

import os
import pickle
import re
import signal

import h5py
import numpy as np
import pytest
import tifffile
from helpers import BODY, DISC, transform, warning_codes

import odl_brt as brt
from odl_brt._cli import main
from odl_brt._volumes.job import Job

zarr = pytest.importorskip("zarr")
distributed = pytest.importorskip("distributed")
dask, da = map(pytest.importorskip, ("dask", "dask.array"))

SLICES = 24
OP = transform((24, 24, SLICES), [45, -75], 36)
CLEAN = DISC.transform(OP.geometry)[..., None] * np.linspace(1, 2, SLICES)
DATA = CLEAN + 0.03 * CLEAN.std() * np.random.default_rng(0).standard_normal(CLEAN.shape)
TRUTH = np.asarray(DISC.sample(brt.disc_space(24)).asarray())[..., None] * np.linspace(1, 2, SLICES)
FLAGS = ["--scatter-angle=45deg,-75deg", "--axes", "detector,source,vertex,slice"]


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def scan_file(tmp_path):
    np.save(tmp_path / "scan.npy", DATA)
    return str(tmp_path / "scan.npy")


def in_memory(method="tikhonov", **options):
    return brt.reconstruct(OP, DATA, method, **options).asarray()


@pytest.mark.parametrize(
    ("method", "options"), [("tikhonov", {"alpha": 1e-5}), ("tsvd", {"rank": 9})]
)
@pytest.mark.slow
def test_a_direct_method_gives_one_volume_everywhere(client, method, options):
    volume = brt.reconstruct_volume(OP, DATA, method, slices=5, check=False, **options)
    expected = in_memory(method, check=False, **options)
    assert volume.shape == OP.domain.shape
    for found in (volume.compute(), volume.compute(scheduler=client), (volume + 0).compute()):
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_one_parameter_serves_all_chunks():
    same = np.repeat(DATA[..., :4], 6, axis=-1)[..., np.arange(SLICES).reshape(4, 6).T.ravel()]
    volume = brt.reconstruct_volume(OP, same, "tikhonov", slices=3).compute()
    np.testing.assert_allclose(volume[..., :4], volume[..., -4:], atol=1e-9)


def test_tv_leaves_no_seams():
    whole = in_memory("tv", alpha=3e-3, check=False)
    volume = brt.reconstruct_volume(OP, DATA, "tv", slices=6, alpha=3e-3, check=False).compute()
    errors = [np.linalg.norm(found - TRUTH, axis=(0, 1)) for found in (volume, whole)]
    np.testing.assert_allclose(*errors, rtol=0.05)


def test_findings_come_once_and_name_their_slices():
    data = DATA.copy()
    data[0, 3, 4, [2, 17]] = np.nan
    with pytest.warns(brt.DataWarning) as caught:
        volume = brt.reconstruct_volume(OP, data, slices=4).compute()
    assert [str(item.message)[:16] for item in caught] == ["In slices 2, 17:"]
    assert np.linalg.norm(volume - in_memory()) < 0.1 * np.linalg.norm(volume)


def test_counts_give_the_attenuation():
    counts = np.random.default_rng(1).poisson(1e5 * np.exp(-CLEAN))
    options = {"gain": 1e5, "scattering": 1.0, "method": "tikhonov"}
    with warning_codes():
        volume = brt.reconstruct_volume(OP, counts, slices=7, **options).compute()
        whole = brt.optics.reconstruct(OP, counts, **options).attenuation.asarray()
    assert np.linalg.norm(volume - TRUTH) < 1.1 * np.linalg.norm(whole - TRUTH)


@pytest.mark.slow
def test_a_stopped_worker_costs_no_slice(client, tmp_path):
    mark, owner = tmp_path / "stopped", os.getpid()

    class Fatal:  # local, so that it is pickled by value
        shape, dtype = DATA.shape, DATA.dtype

        def __getitem__(self, index):
            if os.getpid() != owner and 10 in range(SLICES)[index[-1]] and not mark.exists():
                mark.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return DATA[index]

    volume = brt.reconstruct_volume(OP, Fatal(), slices=2, alpha=1e-5)
    np.testing.assert_allclose(volume.compute(scheduler=client), in_memory(alpha=1e-5), atol=1e-9)
    assert mark.exists()


def read_volume(path):
    if path.suffix == ".tif":
        return tifffile.imread(path).T[:, ::-1]
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return file["image"][()]
    return zarr.open_array(str(path), mode="r")[:] if path.suffix == ".zarr" else np.load(path)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("name", ["v.npy", "v.tif", "v.ome.tif", "v.h5", "v.zarr"])
def test_the_command_streams(scan_file, tmp_path, name):
    output = tmp_path / name
    assert (
        main(["reconstruct", scan_file, *FLAGS, "--alpha=1e-5", "--stream", "-o", str(output)]) == 0
    )
    np.testing.assert_allclose(read_volume(output), in_memory(alpha=1e-5), atol=1e-5)


@pytest.mark.slow
def test_the_command_uses_a_cluster(client, scan_file, tmp_path):
    flags = ["--alpha=1e-5", "--scheduler", client.scheduler.address, "-o", str(tmp_path / "v.npy")]
    assert main(["reconstruct", scan_file, *FLAGS, *flags]) == 0
    np.testing.assert_allclose(np.load(tmp_path / "v.npy"), in_memory(alpha=1e-5), atol=1e-9)


def test_the_command_streams_by_itself(scan_file, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("odl_brt._cli.reconstruction.fits_in_memory", lambda size: False)
    assert main(["reconstruct", scan_file, *FLAGS, "-o", str(tmp_path / "v.npy")]) == 0
    assert "chunks" in capsys.readouterr().out


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("name", ["v.tif", "v.h5", "v.zarr"])
@pytest.mark.parametrize("trouble", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_run_leaves_nothing(scan_file, tmp_path, monkeypatch, name, trouble):
    reached = []

    def fail(job, start, *rest, solve=Job.__call__):
        if start >= 12:
            reached.append(start)
            raise trouble
        return solve(job, start, *rest)

    monkeypatch.setattr(Job, "__call__", fail)
    monkeypatch.setattr("odl_brt._volumes.volume.slices_per_chunk", lambda size: 2)
    assert main(["reconstruct", scan_file, *FLAGS, "--stream", "-o", str(tmp_path / name)]) != 0
    assert reached
    assert os.listdir(tmp_path) == ["scan.npy"]


def test_the_spacing_passes_from_the_scan_to_the_volume(tmp_path):
    scale = {"axes": "ZYX", "spacing": 250.0, "unit": "um"}
    pages = np.moveaxis(DATA[0], -1, 0).astype("f4")
    tifffile.imwrite(tmp_path / "scan.tif", pages, imagej=True, metadata=scale)
    flags = ["--scatter-angle=45deg", "--axes", "slice,source,vertex", "--unit", "mm", "--no-check"]
    command = ["reconstruct", str(tmp_path / "scan.tif"), *flags]
    assert main([*command, "-o", str(tmp_path / "v.tif")]) == 0
    assert main([*command, "--slice-spacing", "3", "-o", str(tmp_path / "v.ome.tif")]) == 0
    with tifffile.TiffFile(tmp_path / "v.tif") as file:
        assert file.imagej_metadata["spacing"] == pytest.approx(0.25)
        assert file.imagej_metadata["unit"] == "mm"
        assert file.pages[0].resolution == pytest.approx((12, 12))
    with tifffile.TiffFile(tmp_path / "v.ome.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["PhysicalSizeZ"], pixels["PhysicalSizeZUnit"]) == (3, "mm")


def write_stack(path, values):
    if path.suffix == ".npy":
        np.save(path, values)
    elif path.suffix == ".tif":
        tifffile.imwrite(path, values, photometric="minisblack")
    elif path.suffix == ".zarr":
        zarr.save_array(str(path), values)
    elif path.suffix:
        with h5py.File(path, "w") as file:
            file.create_dataset("entry/data/data", data=values, compression="gzip")
    else:
        path.mkdir()
        for at, plane in enumerate(values):
            tifffile.imwrite(path / f"plane_{at}.tif", plane)


@pytest.mark.parametrize("name", ["s.npy", "s.tif", "s.zarr", "s.h5", "s.nxs", "folder"])
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_lazy_reading_in_any_order(tmp_path, name, order):
    values = np.arange(12 * 7 * 5, dtype="uint16").reshape(12, 7, 5)
    write_stack(tmp_path / name, values.transpose(order))
    axes = ",".join(np.array(["source", "vertex", "slice"])[list(order)])
    data = brt.io.load(tmp_path / name, scatter_angle=0.5, axes=axes, lazy=True).data
    assert hasattr(data, "dask")
    np.testing.assert_array_equal(data[..., 1:4].compute(), values[..., 1:4])


@pytest.mark.parametrize(
    ("options", "words"),
    [({"slices": 0}, "slices"), ({"ranks": 3}, "ranks"), ({"callback": print}, "callback")],
)
def test_bad_options_are_refused_at_once(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        brt.reconstruct_volume(OP, DATA, **options)


def test_a_masked_dask_array_keeps_its_mask():
    mask = np.broadcast_to(np.isin(range(36), (5, 6))[:, None, None], DATA.shape)
    data = da.ma.masked_array(da.from_array(np.where(mask, 0.8, 1) * DATA, (-1, -1, -1, 5)), mask)
    with warning_codes() as codes:
        volume = brt.reconstruct_volume(OP, data, alpha=1e-5).compute()
    assert codes == ["nonfinite"]
    assert brt.relative_error(volume, in_memory(alpha=1e-5, weights=~mask)) < 1e-3


@pytest.mark.slow
def test_a_cluster_takes_datasets_memory_maps_and_persisted_arrays(client, scan_file, tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["data"] = DATA
    mapped, expected = np.load(scan_file, mmap_mode="r"), in_memory(alpha=1e-5)
    with h5py.File(tmp_path / "scan.h5") as file, dask.config.set(scheduler=client):
        for data in (file["data"], mapped, client.persist(da.from_array(DATA, (-1, -1, -1, 7)))):
            volume = brt.reconstruct_volume(OP, data, alpha=1e-5)
            np.testing.assert_allclose(volume.compute(), expected, atol=1e-9)
    graph = brt.reconstruct_volume(OP, mapped, alpha=1e-5).__dask_graph__()
    assert len(pickle.dumps(dict(graph))) < DATA.nbytes / 10


def test_every_store_names_the_empty_slices():
    data = DATA.copy()
    data[..., 9] = np.nan
    volume = brt.reconstruct_volume(OP, data, alpha=1e-5, slices=4)
    for _ in range(2):
        with pytest.warns(brt.DataWarning) as caught:
            volume.store(np.empty(volume.shape))
        assert any(str(item.message).startswith("In slice 9: No usable ray") for item in caught)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("name", ["v.ome.tif", "v.h5", "v.ome.zarr", "v.npz"])
def test_a_lazy_volume_is_saved_with_its_space(tmp_path, name):
    brt.io.save(tmp_path / name, brt.reconstruct_volume(OP, DATA, alpha=1e-5, slices=5), unit="mm")
    image = brt.io.load(tmp_path / name).image
    assert image.space == OP.domain
    np.testing.assert_allclose(image.asarray(), in_memory(alpha=1e-5), atol=1e-5)


@pytest.mark.slow
def test_the_command_calibrates_a_stream(tmp_path, capsys):
    built = brt.DiscGeometry(np.deg2rad([48, -75]), 60, 40)
    np.save(tmp_path / "scan.npy", BODY.transform(built)[..., None] * [1, 1.5])
    command = ["reconstruct", str(tmp_path / "scan.npy"), *FLAGS, "--calibrate", "--stream"]
    assert main([*command, "-o", str(tmp_path / "v.npy")]) == 0
    assert float(re.search(r"angle 0 +45.000° +([\d.]+)", capsys.readouterr().out)[1]) == (
        pytest.approx(48, abs=0.4)
    )
    truth = BODY.sample(brt.disc_space(40))
    assert brt.relative_error(np.load(tmp_path / "v.npy")[..., 0], truth) < 0.07
