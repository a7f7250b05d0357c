"""An operator that offers only the private interface gets the care that ours do."""

import numpy as np
import odl
import pytest
from helpers import warning_codes

import odl_brt as brt
from odl_brt._geometry.rays import BoxRays
from odl_brt._operators.instrument import Instrument

WIDTH = 0.06
OBJECT = brt.phantoms.disc(1, 0.6) + brt.phantoms.rectangle(1, (0.2, 0.15), centre=(0.1, 0.1))


class Camera(odl.Operator):
    """A blurred picture, whose rows are the sources and whose columns are the vertices."""

    def __init__(self, space, rays, transposed=False):
        spaces = space, odl.rn(rays.shape, weighting=space.cell_volume)
        super().__init__(*spaces[:: -1 if transposed else 1], linear=True)
        self.space, self.rays, self.transposed = space, rays, transposed
        blurs = []
        for places, pixels in zip((rays.sources, rays.vertices), space.meshgrid, strict=True):
            bell = np.exp(-(((places[:, None] - pixels.ravel()) / WIDTH) ** 2) / 2)
            blurs.append(bell * np.diff(pixels.ravel())[0] / (WIDTH * np.sqrt(2 * np.pi)))
        self.rows, self.columns = (blur.T if transposed else blur for blur in blurs)

    def _call(self, x):
        return self.range.element(self.rows @ x.asarray() @ self.columns.T)

    @property
    def adjoint(self):
        return Camera(self.space, self.rays, not self.transposed)

    def _instrument(self):
        return CameraInstrument(self)


class CameraInstrument(Instrument):
    @property
    def rays(self):
        return self.op.rays

    def copy(self, space, rays=None, weights=None):
        return Camera(space, self.rays if rays is None else rays)


@pytest.fixture(scope="module")
def camera():
    places = np.linspace(-1, 1, 40)
    return Camera(brt.disc_space(32), BoxRays(np.zeros(()), places, places, -1 - 1j, 1 + 1j))


def picture(camera, noise):
    fine = Camera(brt.disc_space(160), camera.rays)
    clean = fine(OBJECT.sample(fine.domain)).asarray()
    return clean + noise * np.random.default_rng(0).standard_normal(clean.shape)


def error(image):
    return brt.relative_error(image, OBJECT.sample(image.space))


@pytest.mark.parametrize("method", ["tikhonov", "tv"])
def test_reconstruct_leaves_out_its_bad_rays(camera, method):
    data = picture(camera, 0.01)
    sound = error(brt.reconstruct(camera, data, method))
    data[20, 15], data[5, 7] = 30, np.nan
    with warning_codes() as codes:
        image = brt.reconstruct(camera, data, method)
    assert codes == ["nonfinite", "spikes"]
    assert error(image) < 1.1 * sound < 0.15


def test_a_poor_image_draws_a_warning(camera):
    with pytest.warns(brt.DataWarning, match="likely to be off"):
        image = brt.reconstruct(camera, picture(camera, 0.1), "cgls", niter=100)
    assert error(image) > 0.35


def test_compare_and_estimate_error_know_the_error(camera):
    data = picture(camera, 0.03)
    results = brt.compare(camera, data, OBJECT, estimate=True)
    assert list(results) == ["tikhonov", "landweber", "tv"]
    for name, entry in results.items():
        assert 1 / 1.6 < entry.estimated_error / entry.whole_error < 1.6
        assert brt.estimate_error(camera, data, name).error == pytest.approx(entry.estimated_error)
