"""A broken cache costs only time, and a container's quota counts."""

import errno
import importlib.util
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from numba.core.caching import IndexDataCacheFile
from packaging.requirements import Requirement

from rpcabg.runtime import cores

SOURCE = "from rpcabg.runtime.jit import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "doubling.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("doubling", tmp_path / "doubling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        assert module.double(21) == 42
        return module.double

    return load


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", ["emptied", "halved", "zeroed"])
def test_a_broken_cache_is_made_anew(fresh_kernel, tmp_path, suffix, damage):
    fresh_kernel()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    content = path.read_bytes()
    half = len(content) // 2
    zeroed = content[: half // 2] + bytes(half // 2) + content[half // 2 * 2 :]
    path.write_bytes({"emptied": b"", "halved": content[:half], "zeroed": zeroed}[damage])
    assert not fresh_kernel().stats.cache_hits
    assert fresh_kernel().stats.cache_hits


def test_another_release_does_not_trust_the_cache(fresh_kernel, monkeypatch):
    fresh_kernel()
    monkeypatch.setattr("rpcabg.runtime.kernel_cache.__version__", "99")
    assert not fresh_kernel().stats.cache_hits


def test_a_full_cache_disk_stops_nothing(fresh_kernel, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    fresh_kernel()
    assert not fresh_kernel().stats.cache_hits


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/a", {"pod/cpu.max": "300000 100000", "pod/a/cpu.max": "max 100000"}, 3),
        ("2:cpu,cpuacct:/x", {"cpu/cpu.cfs_quota_us": "500", "cpu/cpu.cfs_period_us": "1000"}, 1),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1000"}, 64),
    ],
)
def test_a_cpu_quota_limits_the_cores(tmp_path, monkeypatch, membership, files, expected):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "GROUPS", tmp_path)
    monkeypatch.setattr(cores, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert cores.available_cores() == expected


def test_isal_is_asked_for_only_where_it_has_wheels():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (isal,) = (Requirement(line) for line in project["dependencies"] if line.startswith("isal"))
    machines = ["x86_64", "AMD64", "aarch64", "arm64", "x86", "arm", "", "ppc64le"]
    assert [m for m in machines if isal.marker.evaluate({"platform_machine": m})] == machines[:4]


def test_the_second_process_compiles_what_a_run_asks_for():
    program = """
import gc, numba, rpcabg
from rpcabg.evaluation.synthetic import render
from rpcabg.pipeline.precompile import precompile

def kernels():
    found = (k for k in gc.get_objects() if type(k) is numba.core.registry.CPUDispatcher)
    return {k: len(k.signatures) for k in found if k.stats.cache_path and k.signatures}

precompile()
before = kernels()
list(rpcabg.decompose(render(12, (96, 128)).frames, scale=0.5))
list(rpcabg.decompose(render(6, (480, 640)).frames))
assert len(before) > 5 and before.items() <= kernels().items()
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_first_run_rounds_as_later_ones_do(tmp_path):
    program = """
import cv2, numpy as np
from rpcabg.motion.gauss_newton import Template

picture = cv2.blur(np.random.default_rng(0).random((120, 160), "f4") * 255, (7, 7))
for angle in np.linspace(0.1, 1, 20):
    turned = cv2.warpAffine(picture, cv2.getRotationMatrix2D((80, 60), angle, 1), (160, 120))
    print(Template.of(picture, "projective").refine(turned, np.eye(3), 5).tolist())
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, later = (
        subprocess.check_output([sys.executable, "-c", program], env=environment) for _ in range(2)
    )
    assert first == later and len(set(first.splitlines())) == 20


def test_without_a_cache_nothing_is_promised_of_later_runs(monkeypatch):
    from numba.core.caching import NullCache

    from rpcabg.cli.console import _announce_compiling
    from rpcabg.runtime import jit

    said = []
    _announce_compiling(said.append)
    monkeypatch.setattr(jit.load_kernels, "_cache", NullCache())
    _announce_compiling(said.append)
    assert ["reuse" in line for line in said] == [True, False]
