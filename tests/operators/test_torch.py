import copy
import pickle

import numpy as np
import odl
import pytest
from helpers import BUMP, random_element, run_python, scan, slab, tomo, transform

import odl_brt as brt

torch = pytest.importorskip("torch")
OP = transform(6, [40, -100], 8, 5, radius=3.0)
EMISSION = brt.EmissionTransform(
    brt.disc_space(5),
    tomo().Parallel2dGeometry(
        odl.uniform_partition(0, 3, 4, nodes_on_bdry=True), odl.uniform_partition(-1, 1, 6)
    ),
    attenuation_out=0.5,
)
GRADIENT = odl.Gradient(OP.domain)
OPERATORS = {
    "transform": OP,
    "adjoint": OP.adjoint,
    "volume": slab((5, 4, 3), 50),
    "inverse": brt.tikhonov_op(OP, alpha=1e-3),
    "contrast": brt.optics.contrast_op(OP),
    "legs": OP.incoming - 0.5 * OP.outgoing,
    "composition": brt.tsvd_op(OP) @ (random_element(OP.range) @ OP) @ random_element(OP.domain),
    "with ODL's": OP @ (GRADIENT.adjoint @ GRADIENT + odl.IdentityOperator(OP.domain)),
    "unequal weights": odl.MatrixOperator(
        np.arange(12.0).reshape(3, 4), odl.rn(4, weighting=5.0), odl.rn(3, weighting=0.1)
    ),
    "emission": EMISSION,
}


def random(*shape, dtype=torch.float64):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(len(shape)))


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize("name", OPERATORS)
def test_is_the_operator_and_t_is_its_transpose(name):
    op = OPERATORS[name]
    module, x, y = brt.to_torch(op), random(2, 7, *op.domain.shape), random(2, 7, *op.range.shape)
    np.testing.assert_allclose(
        module(x)[1, 3], op(op.domain.element(x[1, 3].numpy())).asarray(), atol=1e-10
    )
    assert (module(x) * y).sum().item() == pytest.approx((x * module.T(y)).sum().item(), rel=1e-10)
    assert module.T.T is module


@pytest.mark.parametrize("name", ["transform", "composition"])
def test_derivatives_of_every_kind(name):
    module = brt.to_torch(OPERATORS[name])
    x = random(2, 6, 6).requires_grad_()
    assert torch.autograd.gradcheck(module, x, check_forward_ad=True, fast_mode=True)
    assert torch.autograd.gradgradcheck(lambda x: module(x) ** 2, x, fast_mode=True)
    x = x.detach()
    gradients = torch.func.vmap(torch.func.grad(lambda x: module(x).square().sum() / 2), in_dims=2)
    torch.testing.assert_close(gradients(x.movedim(0, 2)), module.T(module(x)))
    torch.testing.assert_close(torch.func.jvp(module, (x,), (2 * x,))[1], 2 * module(x))


def test_a_complex_operator():
    module, x = (
        brt.to_torch(1j * transform(4, dtype="complex128")),
        random(4, 4, dtype=torch.complex128),
    )
    assert (module(x) * x).sum().item() == pytest.approx((x * module.T(x)).sum().item())
    assert torch.autograd.gradcheck(module, x.requires_grad_(), fast_mode=True)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.slow
def test_compiles_as_one_graph():
    module, x = brt.to_torch(OP), random(3, 6, 6).requires_grad_()
    step = torch.compile(
        lambda x: module.T(module(x).sin()).sum(), fullgraph=True, backend="aot_eager"
    )
    (gradient,) = torch.autograd.grad(step(x), x)
    torch.testing.assert_close(gradient, module.T(module(x).cos() * module(torch.ones_like(x))))


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.float64], ids=str)
@pytest.mark.parametrize("name", ["transform", "inverse", "with ODL's"])
def test_keeps_the_dtype(name, dtype):
    module = brt.to_torch(OPERATORS[name])
    found = module(torch.ones(OPERATORS[name].domain.shape, dtype=dtype))
    assert found.dtype == module.T(found).dtype == dtype


def test_empty_batches_and_other_devices():
    assert brt.to_torch(OP)(torch.zeros(0, 6, 6)).shape == (0, 2, 8, 5)
    assert brt.to_torch(OP)(torch.zeros(3, 6, 6, device="meta")).device.type == "meta"


def test_survives_copies_and_serves_data_loaders():
    module, x = brt.to_torch(OP).T, random(4, 2, 8, 5)
    for other in (copy.deepcopy(module), pickle.loads(pickle.dumps(module))):
        torch.testing.assert_close(other(x), module(x))
        assert other.T(other(x)).shape == x.shape
    loader = torch.utils.data.DataLoader(x, batch_size=None, collate_fn=module, num_workers=1)
    torch.testing.assert_close(torch.stack(list(loader)), module(x))


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"\(6, 6\).*\(3, 6, 5\)"):
        brt.to_torch(OP)(torch.zeros(3, 6, 5))
    with pytest.raises(TypeError, match="int64"):
        brt.to_torch(OP)(torch.zeros(6, 6, dtype=int))
    with pytest.raises(TypeError, match="product space"):
        brt.to_torch(GRADIENT)


@pytest.mark.slow
def test_is_not_imported_until_needed():
    code = """
import sys, odl, odl_brt
sys.modules["torch"] = None
try:
    odl_brt.to_torch(odl.IdentityOperator(odl.rn(2)))
except ImportError as error:
    print(error)
"""
    assert '".[torch]"' in run_python("-c", code)


@pytest.mark.slow_after_the_first
@pytest.mark.skipif(odl.__version__.startswith("0."), reason="needs ODL 1.0")
@pytest.mark.parametrize("method", ["tikhonov", "tsvd", "landweber", "tv"])
def test_spaces_of_tensors(method):
    plain = transform(24, [60, -100])
    op = brt.BrokenRayTransform(
        odl.uniform_discr([-1, -1], [1, 1], (24, 24), impl="pytorch"), plain.geometry
    )
    assert isinstance(op(BUMP.sample(op.domain)).asarray(), torch.Tensor)
    assert op.adjoint(op.range.one(), out=op.domain.zero()).norm() == pytest.approx(
        plain.adjoint(plain.range.one()).norm()
    )
    data = scan(op, BUMP, 0.01)
    image = brt.reconstruct(op, torch.tensor(data, requires_grad=True), method)
    assert image in op.domain
    assert brt.relative_error(image, brt.reconstruct(plain, data, method)) < 1e-6


def test_counts_may_be_tensors():
    op = transform(24, [45, -45, 90])
    counts = brt.optics.simulate(op, 0.5, torch.full((24, 24), 0.3), gain=1e5, seed=0)
    found = brt.optics.reconstruct(op, torch.tensor(counts), gain=torch.tensor(1e5))
    assert found.attenuation[12, 12] == pytest.approx(0.5, rel=0.05)


def test_a_wrong_adjoint_is_refused():
    op = transform(24, 80)
    with pytest.raises(ValueError, match="adjoint of Resampling"):
        brt.to_torch(op * odl.Resampling(brt.disc_space(16), op.domain, "linear"))


def test_odls_ray_transform_is_accepted():
    pytest.importorskip("astra")
    space = brt.disc_space(32, dtype="float32")
    op = tomo().RayTransform(space, tomo().parallel_beam_geometry(space), impl="astra_cpu")
    module, x, y = brt.to_torch(op), torch.ones(space.shape), torch.ones(op.range.shape)
    assert (module(x) * y).sum().item() == pytest.approx((x * module.T(y)).sum().item(), rel=0.01)


def test_the_output_may_be_changed_in_place():
    module, x = brt.to_torch(OP), random(6, 6).requires_grad_()
    torch.relu_(module(x)).sum().backward()
    torch.testing.assert_close(x.grad, module.T((module(x) > 0).double()))


def test_an_attenuation_that_requires_a_gradient_is_refused():
    mu = torch.ones(5, 5, requires_grad=True)
    with pytest.raises(TypeError, match=r"attenuation_in.*detach"):
        brt.EmissionTransform(EMISSION.domain, EMISSION.geometry, attenuation_in=mu)
