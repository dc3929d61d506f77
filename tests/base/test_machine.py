import contextvars
import sys

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from miknock_core.base import cgroups, machine, parallel
from miknock_core.base.errors import MiknockError


def test_overlapping_calls_give_the_caller_its_blas_threads_back():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), machine.one_blas_thread(), machine.one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert threads() <= {1}
        second.__exit__(None, None, None)
        assert threads() == before


def test_workers_give_way_to_the_memory(monkeypatch):
    monkeypatch.setattr(machine, "spare_memory", lambda: (250, 1000))
    pools = [parallel.Pool(None, 8, task_bytes=size) for size in (10, 100, 900)]
    assert [(pool.slots, pool.short_of_memory) for pool in pools] == [(8, False), (2, True), (1, True)]
    with pytest.raises(MiknockError, match="even on one worker"):
        parallel.Pool(None, 8, task_bytes=2001)


def test_each_thread_counts_under_ulimit(monkeypatch):
    left = machine.COMPILER_BYTES + 3 * machine.THREAD_BYTES
    monkeypatch.setattr(machine, "_under_ulimits", lambda: [left])
    assert (machine.affordable(64, 0), machine.affordable(64, machine.THREAD_BYTES // 2)) == (3, 2)


MB = 1 << 20
V2, V1 = "30 20 0:26 {} {} rw shared:4 - cgroup2 cgroup2 rw", "31 20 0:27 {} {} rw - cgroup cgroup rw,{}"
JOB_V1 = {
    "memory.limit_in_bytes": 100 * MB,
    "memory.usage_in_bytes": 90 * MB,
    "memory.stat": f"inactive_file 0\ntotal_inactive_file {20 * MB}\ntotal_active_file {10 * MB}",
    "cpu.cfs_quota_us": 150_000,
    "cpu.cfs_period_us": 100_000,
}
JOB_V2 = {
    "memory.max": 100 * MB,
    "memory.current": 90 * MB,
    "memory.stat": f"anon {60 * MB}\ninactive_file {20 * MB}\nactive_file {10 * MB}",
    "cpu.max": "150000 100000",
}
FREE_V1 = {"memory.limit_in_bytes": 2**63 - 4096, "cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100_000}
FREE_V2 = {"memory.max": "max", "memory.current": MB, "cpu.max": "max 100000"}
TREES = {
    "systemd": ("0::/user.slice/run.scope", "/", {"user.slice": FREE_V2, "user.slice/run.scope": JOB_V2}),
    "slurm": ("0::/slurm/job_7/step_0/task_0", "/", {"slurm/job_7": JOB_V2, "slurm/job_7/step_0/task_0": FREE_V2}),
    "container": ("0::/", "/", {"": JOB_V2}),
    "slurm, version 1": ("4:cpu,memory:/job_7/step_0\n0::/", "/", {"": FREE_V1, "job_7": JOB_V1}),
    "container, version 1": ("4:cpu,memory:/docker/a1", "/docker/a1", {"": JOB_V1}),
}


@pytest.mark.skipif(sys.platform == "win32", reason="the mounts are paths of Linux")
@pytest.mark.parametrize(("membership", "root", "groups"), TREES.values(), ids=TREES)
def test_a_job_has_what_its_control_group_leaves(tmp_path, monkeypatch, membership, root, groups):
    mount = tmp_path / "tree"
    for group, contents in (groups | {"another.slice": {"memory.max": 1, "memory.limit_in_bytes": 1}}).items():
        (mount / group).mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            (mount / group / name).write_text(f"{content}\n")
    mounted = (V2 if membership.startswith("0") else V1).format(root, mount, "cpu,memory")
    (tmp_path / "cgroup").write_text(f"{membership}\n")
    (tmp_path / "mountinfo").write_text(f"20 1 8:1 / / rw - ext4 /dev/sda1 rw\n{mounted}\n")
    own = psutil.Process().memory_info()._replace(rss=5 * MB)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: own)
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    assert machine.spare_memory() == (40 * MB, 95 * MB) and machine.core_count() == 2

    beside_three_others = contextvars.copy_context()
    beside_three_others.run(machine.jobs_at_work.set, lambda: 4)
    assert beside_three_others.run(machine.spare_memory) == (10 * MB, 95 * MB)


def test_a_system_without_control_groups_has_no_such_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    assert [*cgroups.memory_limits(), *cgroups.core_limits()] == []
