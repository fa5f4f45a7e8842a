"""What counts as free memory, in made-up cgroup folders and under real ulimits."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

import gmot
from gmot._basics import memory

MB = 10**6
MACHINE = 64_000 * MB
V1 = "36 32 0:33 {} /sys/fs/cgroup/memory rw,relatime shared:9 - cgroup cgroup rw,memory\n"
V2 = "29 23 0:26 {} /sys/fs/cgroup rw,nosuid - cgroup2 cgroup2 rw,nsdelegate\n"
OTHERS = (
    "23 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
    "33 32 0:30 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n"
    "42 32 0:39 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
)


def v1(limit, used, cache=0):
    return {
        "memory.limit_in_bytes": limit * MB if limit else 9223372036854771712,
        "memory.usage_in_bytes": used * MB,
        "memory.stat": f"inactive_file 1\ntotal_active_file 0\ntotal_inactive_file {cache * MB}",
    }


def v2(limit, used, cache=0, tmpfs=0):
    rows = {"file": cache + tmpfs, "shmem": tmpfs}
    rows |= dict.fromkeys(["active_file", "inactive_file"], cache // 2)
    return {
        "memory.max": limit * MB if limit else "max",
        "memory.current": used * MB,
        "memory.stat": "\n".join(f"{name} {size * MB}" for name, size in rows.items()),
    }


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: SimpleNamespace(available=MACHINE))
    monkeypatch.setattr(memory, "_left_by_ulimits", list)

    def build(own, mounts, groups):
        folders = {f"sys/fs/cgroup/{name}": files for name, files in groups.items()}
        folders["proc/self"] = {"cgroup": own, "mountinfo": mounts.rstrip()}
        for folder, files in folders.items():
            (tmp_path / folder).mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                (tmp_path / folder / name).write_text(f"{content}\n")

    return build


@pytest.mark.parametrize(
    ("groups", "free"),
    [
        ({"": v2(900, 300)}, 600),
        ({"job/step": v2(900, 800, cache=500)}, 600),
        ({"job/step": v2(900, 800, cache=100, tmpfs=400)}, 200),
        ({"job": v2(900, 700), "job/step": v2(None, 100)}, 200),
        ({"job": v2(900, 700), "job/step": v2(500, 100)}, 200),
        ({"job": v2(900, 200), "job/step": v2(500, 100), "job/other": v2(1, 1)}, 400),
        ({"job/step": v2(900, 950)}, 0),
        ({"job/step": {"memory.max": 900 * MB}}, 900),
        ({"job/step": v2(None, 100)}, MACHINE / MB),
        ({"job/step": v2(100_000, 100)}, MACHINE / MB),
    ],
)
def test_version_2(machine, groups, free):
    machine("0::/job/step", V2.format("/"), groups)
    assert memory.available() == free * MB


@pytest.mark.parametrize(
    ("branch", "groups", "free"),
    [
        ("/", {"memory/docker/a:b": v1(900, 800, cache=500), "memory": v1(None, 5000)}, 600),
        ("/", {"memory/docker/a:b": v1(None, 100), "memory/docker": v1(900, 700)}, 200),
        ("/docker/a:b", {"memory": v1(900, 300)}, 600),
        ("/docker", {"memory": v1(900, 300), "memory/a:b": v1(400, 300)}, 100),
        ("/renamed", {"memory": v1(900, 300)}, 600),
        ("/", {"memory/docker/a:b": v1(None, 100), "memory/else": v1(1, 1)}, MACHINE / MB),
    ],
)
def test_version_1(machine, branch, groups, free):
    machine("4:memory:/docker/a:b\n1:cpu:/else\n0::/", OTHERS + V1.format(branch), groups)
    assert memory.available() == free * MB


def test_a_system_without_cgroups(machine):
    assert memory.available() == MACHINE


def test_a_full_container_refuses_a_solve(machine):
    machine("0::/", V2.format("/"), {"": v2(4000, 3990)})
    problem = gmot.Problem()
    problem.add_node("x", 10**6)
    problem.add_constraint("x", at_most=1)
    with pytest.raises(gmot.TooLargeError, match="the limit is 10 MB"):
        gmot.solve(problem)


UNDER_A_ULIMIT = """
import resource, psutil, gmot
from gmot._basics import available
limit = psutil.Process().memory_info().{counted} + 300 * 10**6
resource.setrlimit(resource.{kind}, (limit, limit))
print(round(available() / 1e8))
problem = gmot.Problem()
problem.add_node("x", 10**8)
problem.add_constraint("x", at_most=1)
try:
    gmot.solve(problem, backend="numpy")
except gmot.TooLargeError:
    print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("kind", "counted"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_ulimit_is_a_too_large_error_and_no_memory_error(kind, counted):
    script = UNDER_A_ULIMIT.format(kind=kind, counted=counted)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["3", "refused"], "")


def test_memory_that_runs_out_unforeseen_is_a_too_large_error():
    problem = gmot.Problem()
    problem.add_node("x", 2)
    problem.add_constraint("x", equal=1)
    with pytest.raises(gmot.TooLargeError, match="ran out during the solve"):
        gmot.solve(problem, callback=lambda _: bytes(2**62))
