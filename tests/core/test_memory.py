import sys

import pytest
from helpers import run_python

import odl_brt as brt
from odl_brt._core import memory

MB = 10**6


@pytest.mark.parametrize(
    ("line", "root", "names"),
    [
        ("0::/job/step", "", memory._VERSION_2),
        ("4:cpu,memory:/job/step", "memory", memory._VERSION_1),
    ],
    ids=["version 2", "version 1"],
)
def test_the_limit_of_an_outer_cgroup_less_its_use(tmp_path, monkeypatch, line, root, names):
    limit, used, cache = names
    job = tmp_path / root / "job"
    (job / "step").mkdir(parents=True)
    (job / "step" / limit).write_text("max")
    (job / limit).write_text(str(900 * MB))
    (job / used).write_text(str(800 * MB))
    (job / "memory.stat").write_text(f"anon 5\n{cache[0]} {20 * MB}\n{cache[1]} {30 * MB}\n")
    (tmp_path / "cgroup").write_text(line)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    with pytest.raises(brt.TooLargeError, match=r"free memory is 150\.0 MB"):
        memory.require_memory("A job", 200 * MB, "")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_heeds_ulimit():
    script = """
import resource, psutil
from odl_brt._core.memory import available_bytes
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, -1))
print(available_bytes())
"""
    assert int(run_python("-c", script)) == pytest.approx(100 * MB, rel=0.05)
