"""The default call chooses the method and the sign, and corrects the instrument."""

import re
import warnings

import numpy as np
import pytest
import scipy.ndimage
from helpers import BODY, COMBINED, DISC, fluorescence, scan, slab, tomo, transform, warning_codes
from helpers import whole_error as error

import odl_brt as brt
from odl_brt._cli import main
from odl_brt.phantoms import add_noise, bump, disc, ellipse, from_image

X, Y = brt.disc_space(160).meshgrid
HILLS = from_image(
    np.exp(-((X + 0.1) ** 2 + (Y - 0.1) ** 2) / 0.2)
    + np.exp(-((X - 0.3) ** 2 + (Y + 0.3) ** 2) / 0.12)
)
SIGNED = disc(1, 0.35, centre=(-0.2, 0.2)) - disc(0.8, 0.2, centre=(0.4, -0.2))
FEW_SOURCES = transform(40, [75, -55], 14)
TWO = transform(40, [55, -85], 60)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize(
    ("op", "phantom", "better"),
    [(TWO, COMBINED, "tv"), (slab(40, [45, -60]), BODY, "tv"), (FEW_SOURCES, HILLS, "tikhonov")],
    ids=["sharp", "slab", "smooth"],
)
def test_the_better_method_is_chosen_and_has_the_least_estimate(op, phantom, better):
    data = scan(op, phantom, 0.02)
    results = brt.compare(op, data, phantom, ["auto", "tikhonov", "tv"], estimate=True)
    best, other = results[better], results["tv" if better == "tikhonov" else "tikhonov"]
    assert 1.25 * best.whole_error < other.whole_error
    assert best.estimated_error < other.estimated_error
    assert results["auto"].method == better
    assert f"chose {better}" in str(results)
    assert brt.reconstruct(op, data) == results["auto"].image == best.image


@pytest.mark.parametrize("check", [True, False])
def test_the_sign_is_chosen_without_a_warning(check):
    data = scan(TWO, SIGNED, 0.01)
    image = brt.reconstruct(TWO, data, check=check)
    assert error(TWO, image, SIGNED) < 0.05
    assert image == brt.reconstruct(TWO, data, "tv", nonnegative="auto", check=check)


def test_tv_by_name_chooses_its_sign_only_with_the_checks():
    data = scan(TWO, SIGNED, 0.01)
    assert error(TWO, brt.reconstruct(TWO, data, "tv"), SIGNED) < 0.05
    with warning_codes() as codes:
        assert brt.reconstruct(TWO, data, "tv", check=False).asarray().min() == 0
    assert codes == ["clipped"]


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("seed", range(3))
def test_noise_that_neighbours_share_is_no_sign(seed):
    op = transform(48, 50, 72)
    clean = scan(op, DISC)
    noise = scipy.ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=clean.shape), 1.4)
    data = clean + 0.06 * noise * np.linalg.norm(clean) / np.linalg.norm(noise)
    assert brt.reconstruct(op, data).asarray().min() == 0


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"alpha": 1e-5}, "tikhonov"),
        ({"memory_limit": 1e9}, "tikhonov"),
        ({"niter": 30}, "tv"),
        ({"alpha": 1e-4, "oversample": 1}, "tv"),
        ({"support": np.hypot(*TWO.domain.meshgrid) < 0.9}, "tv"),
        ({"rank": 12}, "tsvd"),
        ({"rank": None, "niter": None}, "tv"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else value,
)
def test_an_option_narrows_the_choice(options, method):
    given = {name: value for name, value in options.items() if value is not None}
    images = [
        brt.reconstruct(TWO, scan(TWO, BODY, 0.01), *call, check=False, **own)
        for call, own in [([], options), ([method], given)]
    ]
    assert images[0] == images[1]


def test_complex_data_and_other_operators_get_a_method_that_takes_them():
    op = transform(32, [55, -85], 48, dtype="complex128")
    image = brt.reconstruct(op, scan(op, BODY, 0.01) * (1 + 1j))
    assert brt.relative_error(image, (1 + 1j) * BODY.sample(op.domain)) < 0.1
    weighted = TWO.incoming + 0.6 * TWO.outgoing
    data = SIGNED.transform(TWO.incoming) + 0.6 * SIGNED.transform(TWO.outgoing)
    assert error(TWO, brt.reconstruct(weighted, data), SIGNED) < 0.15


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (3, 2), (6, 1), (20, 20)], ids=str)
@pytest.mark.parametrize("make", [transform, slab])
def test_any_scan_gets_an_image(make, shape):
    op = make(6, 70, *shape)
    assert not brt.reconstruct(op, op.range.zero()).asarray().any()
    with warning_codes():
        assert np.isfinite(brt.reconstruct(op, scan(op, BODY)).asarray()).all()


def test_tsvd_chooses_its_rank_unless_it_follows_the_paper():
    op = transform(60, 40)
    data, x = scan(op, DISC, 0.05), op.domain.zero()
    assert brt.tsvd(op, x, data) == brt.tsvd(op, x, data, rank="auto")
    assert (
        brt.tsvd(op, x, data, scheme="paper").parameter == brt.tsvd_op(op, rank="half").rank == 30
    )
    half, auto = (brt.reconstruct(op, data, "tsvd", check=False, rank=r) for r in ("half", None))
    assert error(op, auto) < 0.8 * error(op, half)


BUILT = transform(40, [57, -86.5], 60, offset=0.025)


@pytest.mark.slow
def test_a_misaligned_instrument_is_corrected_as_calibrate_would():
    data = scan(BUILT, BODY, 0.01)
    with pytest.warns(brt.DataWarning, match=r"angle 0 from 55.00 to 5[67].*offset from 0 to 0.02"):
        image = brt.reconstruct(TWO, data)
    found = brt.calibrate(TWO, data)
    assert image == brt.reconstruct(found.op, found.data)
    assert error(TWO, image, BODY) < 1.3 * error(TWO, brt.reconstruct(BUILT, data), BODY)
    assert error(TWO, image, BODY) < 0.6 * error(TWO, brt.reconstruct(TWO, data, check=False), BODY)


@pytest.mark.slow
def test_every_call_applies_the_correction():
    data, stack = scan(BUILT, BODY, 0.01), transform((40, 40, 3), [55, -85], 60)
    with warning_codes() as codes:
        images = [
            brt.compare(TWO, data, methods=["tv"])["tv"].image.asarray(),
            brt.estimate_error(TWO, data, repeats=1).image.asarray(),
            brt.reconstruct_volume(stack, data[..., None].repeat(3, -1), slices=1).compute()[
                ..., 1
            ],
        ]
    assert codes == ["alignment"] * 3
    assert max(brt.relative_error(image, BODY.sample(TWO.domain)) for image in images) < 0.04


def test_a_formula_that_cannot_model_the_correction_says_so():
    with warning_codes() as codes:
        brt.reconstruct(TWO, scan(BUILT, BODY, 0.01), "mellin")
    assert codes[:2] == ["alignment", "uncorrected"]


@pytest.mark.slow
def test_a_stage_that_is_off_is_corrected_in_every_chunk():
    host = ellipse(1, (0.7, 0.55), angle=0.4)
    dye = host + disc(2, 0.15, centre=(0.3, 0.15))
    drawn, built = (fluorescence(size=40, mu=0.6 * host, offset=offset) for offset in (0, 1.5))
    data, space = add_noise(dye.transform(built), 0.01, seed=0), brt.disc_space((40, 40, 12))
    geometry = tomo().Parallel3dAxisGeometry(
        drawn.geometry.motion_partition, space.partition.byaxis[1:]
    )
    mu = host.sample(space).asarray()
    op = brt.EmissionTransform(space, geometry, attenuation_in=0.6 * mu, attenuation_out=1.5 * mu)
    with warning_codes() as codes:
        volume = brt.reconstruct_volume(op, data[..., None].repeat(12, -1), slices=4).compute()
    assert codes == ["alignment"]
    assert brt.relative_error(volume, dye.sample(space)) < 0.08


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize(
    ("plane", "words"),
    [(BODY, "chose tv\n"), (SIGNED, "chose tv with negative values"), (HILLS, "chose tikhonov")],
    ids=["sharp", "signed", "smooth"],
)
@pytest.mark.parametrize("flags", ["", "--stream"], ids=["in memory", "streamed"])
def test_the_command_says_what_it_chose(tmp_path, monkeypatch, capsys, plane, words, flags):
    monkeypatch.chdir(tmp_path)
    geometry = (FEW_SOURCES if plane is HILLS else TWO).geometry
    data = add_noise(plane.transform(geometry)[..., None] * [1, 1], 0.02, seed=0)
    brt.io.save("a.npz", brt.io.Scan(data, geometry))
    assert main(f"reconstruct a.npz -o b.npy {flags}".split()) == 0
    output, errors = capsys.readouterr()
    assert (words in output, errors) == (True, "")
    assert brt.relative_error(np.load("b.npy")[..., 0], plane.sample(TWO.domain)) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize(("degrees", "outer", "inner"), [(30, 0.65, 0.55), (-25, 0.55, 0.45)])
def test_a_pipe_beyond_the_stable_radius_is_not_refused_and_its_support_helps(
    degrees, outer, inner
):
    op, pipe = transform(64, degrees, 96), disc(1, outer) - disc(1, inner)
    with pytest.warns(brt.DataWarning, match="beyond the stable radius.*`support=`"):
        plain = brt.reconstruct(op, scan(op, pipe))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        confined = brt.reconstruct(op, scan(op, pipe), support=outer + 0.01)
    assert not any("`support=`" in str(item.message) for item in caught)
    assert error(op, confined, pipe) < 0.85 * error(op, plain, pipe)


@pytest.mark.slow
def test_what_is_unseen_is_told_beside_a_misfit():
    op, pipe = transform(48, [25, -20], 72), disc(1, 0.75) - disc(1, 0.6) + bump(2, 0.3)
    data = scan(op, pipe, 0.003)
    data[0] /= 1 + 0.5 * data[0] / data.max()  # dead time
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        brt.reconstruct(op, data)
    assert [item.message._code for item in caught] == ["contradiction", "stable_radius"]
    assert not re.search("angle|gain|order", str(caught[0].message))


@pytest.mark.parametrize(
    ("op", "code"),
    [(transform(32, [55, -85], 72, 3), "few_vertices"), (transform(32, 80, 4), "few_sources")],
    ids=["vertices", "sources"],
)
def test_a_very_small_scan_is_judged(op, code):
    with warning_codes() as codes:
        assert error(op, brt.reconstruct(op, scan(op, COMBINED, 0.01)), COMBINED) > 0.35
    assert codes == [code]


@pytest.mark.parametrize("method", ["tikhonov", "tv"])
@pytest.mark.parametrize("shape", [(60, 15), (10, 60)], ids=str)
@pytest.mark.parametrize("make", [transform, slab])
def test_oblong_pixels_are_as_good_as_binned_square_ones(make, shape, method):
    op, square = (make(pixels, [55, -85], 60, 60) for pixels in (shape, 60))
    data, truth = scan(op, BODY, 0.005), BODY.sample(op.domain)
    found, fine = (brt.reconstruct(each, data, method, check=False) for each in (op, square))
    binned = fine.asarray().reshape(shape[0], -1, shape[1], 60 // shape[1]).mean(axis=(1, 3))
    assert brt.relative_error(found, truth) < 1.2 * brt.relative_error(binned, truth)


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("method", ["cgls", "landweber"])
def test_iterations_go_on_with_a_single_vertex(method):
    fan = np.rad2deg(np.arcsin(np.linspace(-0.98, 0.98, 60)))
    op = transform(40, fan, 60, [1.0]).outgoing
    image = brt.reconstruct(op, add_noise(BODY.transform(op), 0.01, seed=0), method)
    assert error(op, image, BODY) < 0.12


@pytest.mark.parametrize("seed", range(4))
def test_a_small_noisy_pipe_is_not_refused_for_its_coarse_pixels(seed):
    op, centre = transform(32, 20), 0.03 * np.random.default_rng(seed).normal(size=2)
    pipe = disc(1, 0.27, centre=centre) - disc(1, 0.23, centre=centre)
    data = pipe.transform(op)
    data = data + 0.1 * data.mean() * np.random.default_rng(seed).normal(size=data.shape)
    assert brt.diagnose(op, data).outcomes["order"] == "passed"


def test_a_pipe_that_is_thinner_than_the_reduced_pixels_is_not_called_transposed():
    op, pipe = transform(48, 10, np.linspace(0, 1.885, 48)), disc(1, 0.08) - disc(1, 0.061)
    assert brt.diagnose(op, scan(op, pipe)).outcomes["order"] == "passed"
