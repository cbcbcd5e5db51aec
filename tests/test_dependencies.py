"""What an install brings with it."""

import tomllib
from pathlib import Path

import numba
import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
NEEDED = list(map(Requirement, PROJECT["project"]["dependencies"]))


@pytest.mark.parametrize("platform", ["win32", "darwin", "linux"])
def test_opencv_keeps_its_windows_except_on_linux(platform):
    builds = [own for own in NEEDED if own.name.startswith("opencv")]
    names = [own.name for own in builds if own.marker.evaluate({"sys_platform": platform})]
    assert names == ["opencv-python" + "-headless" * (platform == "linux")]


def test_no_numba_is_allowed_that_is_newer_than_the_tested_one():
    (allowed,) = (own.specifier for own in NEEDED if own.name == "numba")
    assert numba.__version__ in allowed and "0.999" not in allowed


def test_the_ffmpeg_program_is_installed_for_tests_alone():
    assert "imageio-ffmpeg" not in [own.name for own in NEEDED]
    sources = (Path(__file__).parent.parent / "rpcabg").rglob("*.py")
    assert not [path for path in sources if "imageio_ffmpeg" in path.read_text("utf-8")]
