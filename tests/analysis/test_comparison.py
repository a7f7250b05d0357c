import io

import pytest
from helpers import DISC, inner_error, scan, transform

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


@pytest.mark.parametrize(("degrees", "outer"), [(30, (0.3, 0.7)), (100, (0.95, 1.01))])
def test_resolution_falls_outside_the_stable_radius(degrees, outer):
    radii, shares = brt.plot_resolution(transform(48, degrees, 96).geometry).lines[0].get_data()
    assert shares[radii < 0.4].min() > 0.95
    assert outer[0] < shares[abs(radii - 0.8) < 0.05].mean() < outer[1]
