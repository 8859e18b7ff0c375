"""A run keeps to the cores and memory of its container or batch job. The control groups are mocks."""

import math
import os
import sys
import threading

import numpy as np
import psutil
import pytest

import fastboot as fb
from fastboot.engine import cgroups, memory, threads

MIB = 1 << 20
V1_UNLIMITED = 9223372036854771712


class Groups:
    """A /proc/self and its hierarchies. The process is in /batch/job/step, and sees the groups from `root` down."""

    def __init__(self, folder, layout, root="/"):
        self.is_v2, self.root = layout == "v2", root
        self.mounts = {name: folder / "sys fs" / ("" if self.is_v2 else name) for name in ("cpu", "memory")}
        mounts, groups = ["22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw"], []

        def mount(place, kind, options):
            escaped = str(place).replace(" ", "\\040")
            mounts.append(f"30 22 0:26 {root} {escaped} rw,nosuid shared:4 - {kind} cgroup rw,{options}")

        if layout != "v1":
            mount(self.mounts["cpu"] if self.is_v2 else folder / "unified", "cgroup2", "nsdelegate")
            groups.append("0::/batch/job/step" if self.is_v2 else "0::/elsewhere")
        if not self.is_v2:
            mount(folder / "cpuset", "cgroup", "cpuset")
            mount(self.mounts["cpu"], "cgroup", "cpu,cpuacct")
            mount(self.mounts["memory"], "cgroup", "memory")
            groups += ["5:cpuset:/other", "4:cpu,cpuacct:/batch/job/step", "3:memory:/batch/job/step", "1:name=x:/"]
        (folder / "mountinfo").write_text("\n".join(mounts) + "\n")
        (folder / "cgroup").write_text("\n".join(groups) + "\n")

    def write(self, controller, group, **files):
        folder = self.mounts[controller] / os.path.relpath(group, self.root)
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / f"{controller}.{name}").write_text(f"{content}\n")
        threads._quota_at.cache_clear()

    def cpu(self, group, cores):
        quota = cores and round(cores * 50_000)
        if self.is_v2:
            self.write("cpu", group, max=f"{quota or 'max'} 50000")
        else:
            self.write("cpu", group, cfs_quota_us=quota or -1, cfs_period_us=50_000)

    def memory(self, group, limit, used, cached=0):
        limit, used, half = limit and limit * MIB, used * MIB, cached * MIB // 2
        if self.is_v2:
            stat = f"anon 1\nfile {used}\ninactive_file {half}\nactive_file {half}"
            self.write("memory", group, max=limit or "max", high="max", current=used, stat=stat)
        else:
            stat = f"inactive_file 0\nactive_file 0\ntotal_inactive_file {half}\ntotal_active_file {half}"
            self.write("memory", group, limit_in_bytes=limit or V1_UNLIMITED, usage_in_bytes=used, stat=stat)


@pytest.fixture(autouse=True)
def large_machine(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "PROC", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    threads._quota_at.cache_clear()
    yield
    threads._quota_at.cache_clear()


@pytest.fixture(params=[(layout, root) for layout in ("v1", "v2", "hybrid") for root in ("/", "/batch")], ids=str)
def groups(request, tmp_path):
    return Groups(tmp_path, *request.param)


@pytest.mark.parametrize(
    ("quotas", "cores"),
    [((None, None, None), 64), ((None, None, 4), 4), ((3, None, 8), 3), ((8, 2.5, None), 3), ((None, 0.1, 100), 1)],
)
def test_the_tightest_quota_of_nested_groups_sets_the_cores(groups, quotas, cores):
    for group, quota in zip(("/batch", "/batch/job", "/batch/job/step"), quotas, strict=True):
        groups.cpu(group, quota)
    groups.cpu("/batch/another", 0.5)
    assert threads.available_cores() == cores


def test_a_quota_sets_the_default_threads_but_not_those_asked_for(tmp_path, line, monkeypatch):
    Groups(tmp_path, "v2").cpu("/batch", 1)
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (started.append(thread), start(thread)))
    fb.bootstrap(line, 1e6)
    assert len(started) <= 1
    fb.bootstrap(line, 1e6, workers=4)
    assert len(started) > 2


def test_memory_is_what_the_fullest_of_nested_groups_has_left(groups):
    groups.memory("/batch/job/step", None, 100)
    assert cgroups.memory_left() > 2**60
    groups.memory("/batch/job", 500, 100)
    assert memory.available_bytes() == 400 * MIB
    groups.memory("/batch", 1000, 900)  # other jobs use the rest
    assert memory.available_bytes() == 100 * MIB
    groups.memory("/batch", 1000, 900, cached=200)
    assert memory.available_bytes() == 300 * MIB
    groups.memory("/batch", 1000, 1010)
    assert memory.available_bytes() == 0


def test_a_throttling_limit_counts_and_so_does_one_that_is_out_of_sight(tmp_path):
    Groups(tmp_path, "v2").write("memory", "/batch", max=900, high=700, current=100)
    assert cgroups.memory_left() == 600
    own = {"limit_in_bytes": V1_UNLIMITED, "usage_in_bytes": 100, "stat": "hierarchical_memory_limit 500"}
    Groups(tmp_path, "v1", "/batch/job/step").write("memory", "/batch/job/step", **own)
    assert cgroups.memory_left() == 400


def test_a_run_that_would_be_killed_is_refused_and_a_smaller_one_runs(groups, line):
    groups.memory("/batch/job", 4096, 4096 - 50)
    with pytest.raises(ValueError, match=r"needs 1\d\d MiB of memory and 50 MiB is available in this container.*keep"):
        fb.bootstrap(line, 1e7, workers=1)
    assert fb.bootstrap(line, 1e5, workers=1).n_kept == 1e5


@pytest.mark.parametrize("content", ["", "max", "0 0", "-1", "½ ²", "1 2 3"])
def test_missing_or_strange_files_set_no_limit(tmp_path, content):
    assert cgroups.cpu_quota() == cgroups.memory_left() == math.inf
    groups = Groups(tmp_path, "v2")
    groups.write("cpu", "/batch", max=content)
    groups.write("memory", "/batch", stat=content, current=content)
    assert cgroups.cpu_quota() == cgroups.memory_left() == math.inf


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these")
@pytest.mark.parametrize(("name", "field", "flag"), [("RLIMIT_AS", "vms", "-v"), ("RLIMIT_DATA", "data", "-d")])
def test_a_real_limit_on_address_space_is_heeded(line, name, field, flag):
    import resource

    kind = getattr(resource, name)
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (getattr(psutil.Process().memory_info(), field) + 1024 * MIB, before[1]))
    try:
        available = memory.available_bytes()
        np.empty(available - 200 * MIB, np.uint8)
        with pytest.raises(MemoryError):
            np.empty(available + 200 * MIB, np.uint8)
        with pytest.raises(ValueError, match=f"ulimit {flag}.*keep fewer"):
            fb.bootstrap(line, 1e8, keep=1e8)
    finally:
        resource.setrlimit(kind, before)
