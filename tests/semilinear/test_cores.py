"""CPU quotas, read from files that are laid out as Linux lays them out."""

import math
import os

import pytest

from semilinear import cores


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("membership", "files", "quota", "threads"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2, 2),
        ("0::/", {"cpu.max": "max 100000"}, math.inf, 64),
        ("0::/", {"cpu.max": "50000 100000"}, 0.5, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 99, 64),
        ("0::/pod/box", {"pod/cpu.max": "350000 100000", "pod/box/cpu.max": "800000 100000"}, 3.5, 3),
        ("3:cpuset:/\n2:cpu,cpuacct:/docker/a1", version_1("cpu,cpuacct", "400000"), 4, 4),
        ("2:cpuacct,cpu:/job\n0::/", version_1("cpu/job", "400000"), 4, 4),
        ("1:cpu:/", version_1("cpu", "-1"), math.inf, 64),
        ("not Linux", {}, math.inf, 64),
    ],
)
def test_threads_keep_to_the_quota(tmp_path, monkeypatch, membership, files, quota, threads):
    for name, text in {"cgroup": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(cores, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(cores, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    assert (cores.cpu_quota(), cores.thread_count(None), cores.thread_count(7)) == (quota, threads, 7)
