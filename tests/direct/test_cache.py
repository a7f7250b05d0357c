import shutil

import pytest
from helpers import scan, transform

import odl_brt as brt
from odl_brt._direct import cache, factors


@pytest.fixture
def factorisations(monkeypatch):
    calls, factorise = [], factors._factorise
    monkeypatch.setattr(factors, "_factorise", lambda *args: calls.append(1) or factorise(*args))
    cache._kept.clear()
    return calls


def as_a_new_process(folder, op=None, factory=brt.tsvd_op, **options):
    cache._kept.clear()
    op = op or transform(16)
    return factory(op, cache_dir=folder, **options)(scan(op))


def test_one_set_up_serves_every_call_and_rank(factorisations, small_op):
    for rank in ("half", 5, "auto"):
        brt.tsvd(small_op, small_op.domain.zero(), scan(small_op), rank=rank)
    assert len(factorisations) == 1


def test_a_large_set_up_keeps_only_the_vectors_in_use(factorisations, small_op, monkeypatch):
    data = scan(small_op)
    expected = {rank: brt.tsvd_op(small_op, rank=rank)(data) for rank in (12, 6, 13)}
    monkeypatch.setattr(factors, "_KEEP_ALL_BYTES", 0)
    cache._kept.clear()
    for rank, image in expected.items():
        assert brt.relative_error(brt.tsvd_op(small_op, rank=rank)(data), image) < 1e-10
    assert len(factorisations) == 3  # rank 6 reuses rank 12


def test_the_file_saves_the_set_up(factorisations, tmp_path):
    assert as_a_new_process(tmp_path / "new") == as_a_new_process(tmp_path / "new")
    assert len(factorisations) == len(list((tmp_path / "new").iterdir())) == 1


def test_the_key_covers_what_changes_the_result(tmp_path, monkeypatch):
    as_a_new_process(tmp_path)
    as_a_new_process(tmp_path, scheme="paper")
    as_a_new_process(tmp_path, transform(16, -30))
    as_a_new_process(tmp_path, transform(16, sources=18))
    as_a_new_process(tmp_path, factory=brt.tikhonov_op)
    as_a_new_process(tmp_path, factory=brt.tikhonov_op, support=0.5)
    monkeypatch.setattr(factors, "ALGORITHM_VERSION", 0)
    as_a_new_process(tmp_path)
    assert len(list(tmp_path.iterdir())) == 7


@pytest.mark.parametrize("damage", ["truncated", "empty", "stale"])
def test_an_unfit_file_is_rebuilt_with_a_warning(tmp_path, damage):
    expected = as_a_new_process(tmp_path / "ours")
    (file,) = (tmp_path / "ours").iterdir()
    if damage == "stale":
        as_a_new_process(tmp_path / "other", transform(16, 50))
        shutil.copy(*(tmp_path / "other").iterdir(), file)
    else:
        file.write_bytes(file.read_bytes()[: 5000 if damage == "truncated" else 0])
    with pytest.warns(UserWarning, match="rebuilding"):
        assert as_a_new_process(tmp_path / "ours") == expected
    assert as_a_new_process(tmp_path / "ours") == expected
