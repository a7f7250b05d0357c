import io
from functools import partial

import numpy as np
import odl
import pytest
from helpers import BODY, DISC, inner_error, scan, slab, transform

import odl_brt as brt


def test_table_and_figure_report_the_images(small_op):
    methods = {"tsvd": {}, r"$\nosuch$": {"method": "landweber", "niter": 9}}
    results = brt.compare(small_op, scan(small_op), DISC, methods)
    direct, iterative = results.values()
    assert direct.inner_error == pytest.approx(inner_error(small_op, direct.image))
    assert (len(iterative.history), iterative.history[-1]) == (9, iterative.inner_error)
    assert f"{direct.inner_error:.1%}" in str(results).splitlines()[1]
    assert "niter=9" in str(results)

    figure = results.plot()
    figure.savefig(io.BytesIO())  # fails if the label is read as mathematics
    scales = [image.get_clim() for ax in figure.axes for image in ax.images]
    assert scales == [scales[0]] * 3


def test_works_without_a_truth():
    op = transform((12, 12, 2))
    results = brt.compare(op, scan(op)[..., None] * [1, 2], methods=["tikhonov"])
    assert results["tikhonov"].inner_error is None
    assert len(results.plot().axes) == 2


def test_takes_solvers_operators_and_images(small_op):
    data, truth = scan(small_op), DISC.sample(small_op.domain)
    methods = {
        "solver": partial(odl.solvers.landweber, niter=6),
        "silent": lambda op, x, rhs: x.assign(0.5 * truth),
        "operator": brt.tsvd_op(small_op),
        "image": 0.9 * truth.asarray(),
        "named": {"method": "tsvd", "rank": "half"},
    }
    results = brt.compare(small_op, data, truth, methods)
    solver = results["solver"]
    assert len(solver.history) == len(solver.residual_history) == solver.parameter == 6
    assert solver.residual_history[-1] == pytest.approx(
        brt.relative_error(small_op(solver.image), data)
    )
    assert results["operator"].image == results["named"].image
    rows = {row["label"]: row for row in results.rows()}
    assert [rows[name]["whole_error"] for name in ("silent", "image")] == pytest.approx([0.5, 0.1])


def test_labels_stay_text_in_a_notebook(small_op):
    results = brt.compare(small_op, scan(small_op), methods={"<b>&": "tsvd"})
    assert "<td>&lt;b&gt;&amp;</td>" in results._repr_html_()


@pytest.mark.parametrize(("truth", "label"), [(DISC, "rank"), (None, "residual (%)")])
def test_a_sweep_is_drawn_against_its_parameter(small_op, truth, label):
    methods = {rank: {"method": "tsvd", "rank": rank} for rank in (8, 2, 4)}
    results = brt.compare(small_op, scan(small_op), truth, methods)
    (ax,) = (ax for ax in results.plot().axes if ax.get_xlabel() == label)
    expected = [results[rank] for rank in "248"]
    expected = [100 * e.residual if truth is None else e.parameter for e in expected]
    assert list(ax.lines[0].get_xdata()) == pytest.approx(expected)


def test_the_user_picks_the_slice():
    op = transform((12, 12, 3))
    results = brt.compare(op, scan(op)[..., None] * [1, 2, 3], methods=["tsvd"])
    shown = results.plot(slice=2).axes[0].images[0].get_array()
    np.testing.assert_array_equal(shown, results["tsvd"].image.asarray()[..., 2].T)


def test_a_slab_gets_methods_that_suit_it():
    op = slab(16, [45, -45])
    assert list(brt.compare(op, scan(op, brt.phantoms.bump(1, 0.8)))) == [
        "local",
        "landweber",
        "tv",
    ]


@pytest.mark.parametrize(("degrees", "outer"), [(30, (0.3, 0.7)), (100, (0.95, 1.01))])
def test_resolution_falls_outside_the_stable_radius(degrees, outer):
    radii, shares = brt.plot_resolution(transform(48, degrees, 96).geometry).lines[0].get_data()
    assert shares[radii < 0.4].min() > 0.95
    assert outer[0] < shares[abs(radii - 0.8) < 0.05].mean() < outer[1]


def test_the_plot_has_the_truth_and_each_image(small_op):
    results = brt.compare(small_op, scan(small_op), DISC, ["tsvd", "cgls"], check=False)
    panels = results.plot().axes[:3]
    assert [ax.get_title().split()[0] for ax in panels] == ["truth", "tsvd", "cgls"]
    assert all(ax.patches for ax in panels)  # the stable radius


@pytest.mark.slow
def test_marks_the_images_that_reconstruct_warns_of():
    op = transform(48, [45, -75], 72)
    data = scan(op, BODY, 0.1)
    results = brt.compare(op, data, methods={"tv": {}, "cgls": {"niter": 300}})
    with pytest.warns(brt.DataWarning, match="likely to be off") as caught:
        brt.reconstruct(op, data, "cgls", niter=300)
    assert results["cgls"].findings == (str(caught[0].message),)
    assert results["tv"].findings == ()
    for shown in (str(results), results._repr_html_()):
        assert "cgls (!)" in shown
        assert "tv (!)" not in shown


def test_metrics_are_columns_and_keys(small_op):
    from odl.contrib import fom

    metrics = {"PSNR": fom.psnr, "SSIM": fom.ssim}
    results = brt.compare(small_op, scan(small_op), DISC, ["tikhonov"], metrics=metrics)
    entry, truth = results["tikhonov"], DISC.sample(small_op.domain).asarray()
    squares = np.mean((entry.image.asarray() - truth) ** 2)
    assert entry.metrics["PSNR"] == pytest.approx(10 * np.log10(np.ptp(truth) ** 2 / squares))
    assert results.rows()[0]["SSIM"] == entry.metrics["SSIM"]
    assert "PSNR" in str(results).splitlines()[0]


@pytest.mark.parametrize(
    ("truth", "metrics", "words"),
    [
        (None, {"a": max}, "Give `truth`"),
        (DISC, {"time": max}, "Rename"),
        (DISC, [max], "must map"),
    ],
)
def test_bad_metrics_are_refused(small_op, truth, metrics, words):
    with pytest.raises((ValueError, TypeError), match=words):
        brt.compare(small_op, scan(small_op), truth, metrics=metrics)


def test_a_default_method_that_cannot_apply_is_left_out_with_a_word():
    op = transform(24, 90, dtype="complex128")
    with pytest.warns(brt.DataWarning, match='"tv" was left out'):
        assert list(brt.compare(op, 1j * scan(op))) == ["tsvd", "landweber"]
