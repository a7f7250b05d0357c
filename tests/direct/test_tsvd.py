import numpy as np
import pytest
from helpers import COMBINED, DISC, inner_error, scan, transform, whole_error

import odl_brt as brt


@pytest.mark.parametrize(
    ("phantom", "noise", "scheme", "low", "high"),
    [
        (DISC, 0, "exact", 0, 0.12),
        (DISC, 0.05, "exact", 0, 0.30),
        (COMBINED, 0, "exact", 0, 0.26),
        (DISC, 0, "paper", 0.25, 0.42),
    ],
    ids=["case 1", "noisy", "case 2", "as published"],
)
def test_the_papers_table_at_150(paper_op, phantom, noise, scheme, low, high):
    image = brt.tsvd_op(paper_op, scheme=scheme)(scan(paper_op, phantom, noise))
    assert low < inner_error(paper_op, image, phantom, subsamples=1) < high


@pytest.mark.slow
def test_the_papers_table_at_400():
    op = transform(400, sources=150)
    assert inner_error(op, brt.tsvd_op(op)(scan(op)), subsamples=1) < 0.08


@pytest.mark.slow_after_the_first
@pytest.mark.parametrize(("degrees", "most"), [(15, 0.23), (-20, 0.17), (25, 0.14)])
def test_the_default_and_automatic_ranks_stop_short_of_the_cliff(degrees, most):
    op = transform(150, degrees, 60)
    for rank in ("half", "auto"):
        assert whole_error(op, brt.reconstruct(op, scan(op), "tsvd", rank=rank)) < most


@pytest.mark.parametrize("degrees", [30, -45, 90, 150])
def test_half_rank_stays_where_it_is_sound(degrees):
    assert brt.tsvd_op(transform(60, degrees)).rank == 30


@pytest.mark.parametrize("options", [{"rank": 30}, {"scheme": "paper"}], ids=str)
def test_a_rank_over_the_cliff_is_obeyed_with_a_safe_one_named(options):
    op = transform(60, 20)
    with pytest.warns(brt.DataWarning, match="safe rank") as caught:
        assert brt.tsvd_op(op, **options).rank == 30
    safe = int(str(caught[0].message).split()[-1].rstrip("."))
    assert whole_error(op, brt.tsvd_op(op, **options | {"rank": safe})(scan(op))) < 1


def test_automatic_rank_tames_noise(paper_op):
    image = brt.reconstruct(paper_op, scan(paper_op, noise=0.05), "tsvd", rank="auto")
    assert inner_error(paper_op, image) < 0.14


@pytest.mark.parametrize("scheme", ["exact", "paper"])
def test_a_repeated_end_is_merged(scheme):
    op, closed = transform(30), transform(30, sources=np.linspace(0, 2 * np.pi, 31))
    data = scan(op)
    found = brt.tsvd_op(closed, scheme=scheme)(np.vstack([data[0] + 1, data[1:], data[0] - 1]))
    assert brt.relative_error(found, brt.tsvd_op(op, scheme=scheme)(data)) < 1e-12


@pytest.mark.filterwarnings("ignore:A rank of")
def test_polar_result_is_the_object():
    op, bump = transform(60), brt.phantoms.bump(1, 0.3, centre=(0.1, 0.1))
    values, radii, angles = brt.tsvd_op(op, rank=36).polar(scan(op, bump))
    truth = bump(np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles)))
    assert brt.relative_error(values, truth) < 0.05


@pytest.mark.parametrize("rank", [0, 25, 2.5, "auto", [3, 4]], ids=str)
def test_a_bad_rank_is_refused(small_op, rank):
    with pytest.raises((ValueError, TypeError), match=r"`rank` must .* 24"):
        brt.tsvd_op(small_op, rank=rank)


def test_the_papers_scheme_refuses_back_scatter():
    with pytest.raises(ValueError, match='Use scheme="exact"'):
        brt.tsvd_op(transform(8, 135), scheme="paper")


def test_a_set_up_that_cannot_fit_is_refused(small_op):
    with pytest.raises(MemoryError, match=r"needs about .* TB.*mellin"):
        brt.tsvd_op(transform(8, sources=4000, vertices=20_000))
    with pytest.raises(MemoryError, match="memory_limit"):
        brt.tsvd_op(transform(8, 31), memory_limit=1000)
    assert brt.tsvd_op(small_op, memory_limit=1e9).rank == 12
