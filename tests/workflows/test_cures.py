"""A scan that is described wrongly is refused, and each cure in the message gives a good image."""

import re
import shlex
from functools import cache
from pathlib import Path

import numpy as np
import odl
import pytest
import scipy.ndimage
from helpers import BODY, scan, slab, tomo, transform, warning_codes

import odl_brt as brt
from odl_brt._cli import main
from odl_brt.phantoms import add_noise, disc, ellipse

SIZE = 40
SPACE = brt.disc_space(SIZE)
ANGLES = np.deg2rad([55, -85])


def cures_in(error):
    """Return the text of each cure."""
    return re.split(r"\(\d\) They fit", str(error).rpartition("If you are sure")[0])[1:] or [
        str(error).rpartition("If you are sure")[0]
    ]


def followed(cure, names):
    """Return the script's variables after the cure's code has run."""
    names = {"np": np} | names | {"data": names["data"].copy()}
    for code in re.findall("`(.*?)`", cure):
        exec(code, names)
    return names


def assert_is_as_told(images, cures, truth, most):
    """One cure gives the object, and each gives the first one's image as its text says."""
    assert min(brt.relative_error(image, truth) for image in images) < most
    for image, cure in zip(images[1:], cures[1:], strict=True):
        relation = re.search(r"this gives (.*?)\.", cure)[1]
        turns = [0]
        if "mirror" in relation:
            image, turns = image[:, ::-1], range(0, 360, 3)
        if turned := re.search(r"turned by (\d+)", relation):
            turns = [int(turned[1]), -int(turned[1])]
        options = (scipy.ndimage.rotate(image, turn, reshape=False, order=1) for turn in turns)
        assert min(brt.relative_error(each, images[0]) for each in options) < most + 0.1, cure


def broken_rays(names):
    geometry = names["kind"](names["scatter_angle"], names["sources"], names["vertices"])
    return brt.reconstruct(brt.BrokenRayTransform(SPACE, geometry), names["data"]).asarray()


def measured(scatter_angle=ANGLES, sources=SIZE, kind=brt.DiscGeometry):
    return add_noise(BODY.transform(kind(scatter_angle, sources, SIZE)), 0.01, seed=0)


def one_mirrored(data):
    return np.stack([data[0], data[1, :, ::-1]])


ORDERS = {
    "sources reversed": lambda: {"data": measured()[:, ::-1]},
    "scatter angle negated": lambda: {"data": measured(-ANGLES)},
    "clockwise": lambda: {"data": np.roll(measured(1.3)[::-1], 1, 0), "scatter_angle": 1.3},
    "vertices reversed": lambda: {"data": measured()[..., ::-1]},
    "transposed": lambda: {"data": measured().swapaxes(1, 2)},
    "`sources=56`": lambda: {"data": measured(sources=56).swapaxes(1, 2), "vertices": 56},
    "transposed and with the vertices": lambda: {"data": measured()[..., ::-1].swapaxes(1, 2)},
    "detectors swapped": lambda: {"data": measured()[::-1]},
    "detector 1 mirrored": lambda: {"data": one_mirrored(measured())},
    "repeats the first": lambda: {"data": measured(sources=np.linspace(0, 2 * np.pi, SIZE))},
    "with the sources reversed": lambda: {
        "data": measured(kind=brt.SlabGeometry)[:, ::-1],
        "kind": brt.SlabGeometry,
    },
}
GIVEN = {"scatter_angle": ANGLES, "sources": SIZE, "vertices": SIZE, "kind": brt.DiscGeometry}


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("words", ORDERS)
def test_each_cure_of_an_order_gives_a_good_image(words):
    names = GIVEN | ORDERS[words]()
    with pytest.raises(brt.ScanError, match=words) as caught:
        broken_rays(names)
    cures = cures_in(caught.value)
    images = [broken_rays(followed(cure, names)) for cure in cures]
    assert_is_as_told(images, cures, BODY.sample(SPACE), 0.08)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("words", ORDERS)
def test_each_cure_as_flags_gives_a_good_image(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = GIVEN | ORDERS[words]()
    np.save("a.npy", names["data"])
    angles = ",".join(f"{angle}rad" for angle in np.ravel(names["scatter_angle"]))
    flags = {"--rows": "source", "--scatter-angle": angles, "--shape": str(SIZE)}
    flags["--geometry"] = "slab" if names["kind"] is brt.SlabGeometry else "disc"

    def run(flags):
        return main(
            shlex.split("reconstruct a.npy -o b.npy") + [f"{k}={v}" for k, v in flags.items()]
        )

    assert run(flags) == 1
    assert not Path("b.npy").exists()
    cures, images = cures_in(capsys.readouterr().err.rpartition("error:")[2]), []
    if "mirrored" in words:
        assert "`data[1] = data[1, :, ::-1]` in Python" in cures[0]
        return
    for cure in cures:
        assert run(flags | dict(re.findall(r"(--[\w-]+) (\S+?)\.?(?= )", cure))) == 0, cure
        images.append(np.load("b.npy"))
        Path("b.npy").unlink()
    assert_is_as_told(images, cures, BODY.sample(SPACE), 0.08)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize(
    "op", [transform(SIZE, 70), slab(SIZE, [45, -60])], ids=["one detector", "slab"]
)
def test_intensities_have_two_cures(op):
    data, truth = (
        np.random.default_rng(0).poisson(5e4 * np.exp(-scan(op, BODY))),
        BODY.sample(SPACE),
    )
    with pytest.raises(brt.ScanError, match="intensities") as caught:
        brt.reconstruct(op, data)
    logarithm, call = re.findall("`(.*?)`", cures_in(caught.value)[0])
    names = followed(
        f"`image = {call}.attenuation` `{logarithm}`",
        {"data": data, "op": op, "optics": brt.optics},
    )
    assert brt.relative_error(names["image"], truth) < 0.08
    assert brt.relative_error(brt.reconstruct(op, names["data"]), truth) < 0.08


@pytest.mark.slow
def test_the_counts_of_a_small_sample_are_sent_to_optics(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    op, sample = transform(SIZE, [45, -45, 90], 60), disc(1, 0.7) + disc(1, 0.2, centre=(0.2, 0.1))
    counts = brt.optics.simulate(op, sample, disc(0.5, 0.7), gain=1e6, seed=0)
    with pytest.raises(brt.ScanError, match=r"optics.reconstruct\(op, data, gain=[\d.e+]+\)"):
        brt.reconstruct(op, counts)
    brt.io.save("a.npz", brt.io.Scan(counts, op.geometry))
    assert main(["reconstruct", "a.npz", "-o", "b.npy"]) == 1
    gain = re.search(r"--gain ([\d.e+]+)", capsys.readouterr().err)[1]
    assert main(["reconstruct", "a.npz", "-o", "b.npy", "--gain", gain]) == 0
    assert brt.relative_error(np.load("b.npy"), sample.sample(SPACE), region=0.6) < 0.1


@pytest.mark.slow
def test_every_call_refuses_and_the_reports_do_not():
    op, data = transform(SIZE, [55, -85]), measured()[::-1]
    volume = transform((SIZE, SIZE, 2), [55, -85]), data[..., None].repeat(2, -1)
    counts = np.random.default_rng(0).poisson(1e5 * np.exp(-data))
    calls = [
        lambda: brt.compare(op, data),
        lambda: brt.estimate_error(op, data),
        lambda: brt.reconstruct(*volume),
        lambda: brt.reconstruct_volume(*volume),
        lambda: brt.optics.reconstruct(op, counts, gain=1e5, scattering=1),
        lambda: brt.optics.compare(op, counts, gain=1e5, scattering=1),
    ]
    for call in calls:
        with pytest.raises(brt.ScanError, match=r"data\[\[1, 0\]\]"):
            call()
    assert issubclass(brt.ScanError, ValueError)
    assert "data[[1, 0]]" in brt.diagnose(op, data).findings[0]
    assert brt.calibrate(op, data).op.range.shape == data.shape
    assert brt.relative_error(brt.reconstruct(op, data, check=False), BODY.sample(SPACE)) > 0.3


def test_a_wrong_order_is_refused_beside_a_misalignment():
    data = measured(np.deg2rad([57, -87]))[..., ::-1]
    with pytest.raises(brt.ScanError, match="vertices reversed"):
        broken_rays(GIVEN | {"data": data})


@pytest.mark.slow
def test_a_misfit_that_no_cure_explains_names_no_cause():
    with warning_codes() as codes:
        broken_rays(GIVEN | {"data": measured(np.deg2rad([35, -85]))})
    assert codes == ["contradiction"]


HOST = ellipse(1, (0.7, 0.5), centre=(0.05, 0), angle=0.4)
DYE = HOST + disc(2, 0.12, centre=(0.3, 0.15)) + ellipse(1.5, (0.15, 0.07), centre=(-0.25, -0.15))
MU = (1.5 * HOST + disc(3, 0.15, centre=(0.3, -0.1))).sample(SPACE).asarray()
VIEWS = (np.arange(60) + 0.5) * np.pi / 30
STAGE = {"angles": VIEWS, "scatter_angle": np.pi / 2, "mu": MU}


def emitter(names):
    geometry = tomo().Parallel2dGeometry(
        odl.nonuniform_partition(names["angles"]), SPACE.partition.byaxis[0]
    )
    options = {"scatter_angle": names["scatter_angle"], "attenuation_out": names["mu"]}
    return brt.EmissionTransform(SPACE, geometry, attenuation_in=0.3 * names["mu"], **options)


@cache
def emitted(scatter_angle=np.pi / 2, start=0.0):
    op = emitter(STAGE | {"scatter_angle": scatter_angle, "angles": VIEWS + start})
    return add_noise(DYE.transform(op), 0.02, seed=0)


def snaked(data, first):
    return np.where(np.arange(60)[:, None] % 2 == first, data[:, ::-1], data)


STAGES = {
    "views reversed": lambda: {"data": emitted()[::-1]},
    "angles negated": lambda: {"data": emitted(start=-2 * np.pi - 1)[::-1], "angles": VIEWS + 1},
    "each view mirrored": lambda: {"data": emitted()[:, ::-1]},
    "from view 0 on": lambda: {"data": snaked(emitted(), 0)},
    "from view 1 on": lambda: {"data": snaked(emitted(), 1)},
    "in degrees": lambda: {"data": emitted(), "angles": np.rad2deg(VIEWS)},
    "other side of the beam": lambda: {"data": emitted(-np.pi / 2)},
    "scatter_angle=np.pi": lambda: {"data": emitted(np.pi), "scatter_angle": 0.0},
    "start angle, 90 ": lambda: {"data": emitted(start=np.pi / 2)},
    "start angle, -3[2-8] ": lambda: {"data": emitted(start=-0.61)},
    "swapped": lambda: {"data": emitted((1.5, -2.0))[::-1], "scatter_angle": (1.5, -2.0)},
    "beams of detector 1": lambda: {
        "data": one_mirrored(emitted((0.0, np.pi))),
        "scatter_angle": (0.0, np.pi),
    },
    "attenuations transposed": lambda: {"data": emitted(), "mu": MU.T},
    "turned by a quarter": lambda: {"data": emitted(), "mu": np.rot90(MU)},
    "other units, 1000 times": lambda: {"data": emitted(), "mu": MU / 1000},
}


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("words", STAGES)
def test_each_cure_of_an_emission_scan_gives_a_good_image(words):
    names = STAGE | STAGES[words]()
    with pytest.raises(brt.ScanError, match=words) as caught:
        brt.reconstruct(emitter(names), names["data"])
    cures = cures_in(caught.value)
    mended = [followed(cure, names) for cure in cures]
    images = [brt.reconstruct(emitter(own), own["data"]).asarray() for own in mended]
    assert_is_as_told(images, cures, DYE.sample(SPACE), 0.12)


def test_hounsfield_units_are_refused_with_their_conversion():
    names = {"np": np, "hu": 1000 * (MU / 1.5 - 1), "mu_water": 1.5}
    with pytest.raises(brt.ScanError, match="Hounsfield") as caught:
        brt.EmissionTransform(SPACE, emitter(STAGE).geometry, attenuation_out=names["hu"])
    code = re.search("with `(.*?)`", str(caught.value))[1]
    np.testing.assert_allclose(eval(code, names), MU, atol=1e-12)
