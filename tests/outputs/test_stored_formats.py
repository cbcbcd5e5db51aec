"""Files written by each released format version still open. Never regenerate them."""

import shutil
from pathlib import Path

import pytest
from clips import error, read_folder, read_record

from rpcabg.media.images.files import read_image
from rpcabg.settings.config import load_settings
from rpcabg.settings.table import Settings


@pytest.fixture(params=["format-1", "release-0.2.0"])
def stored(request):
    """Release 0.2.0 kept format 1, and added keys to its configs and records."""
    return Path(__file__).parents[1] / "stored" / request.param


def test_a_model_is_rebuilt(cli, tmp_path, stored):
    cli("reconstruct", stored / "result/model.npz", "-o", "rebuilt")
    frames = read_folder(tmp_path / "rebuilt")
    assert len(frames) == 6 and error(frames[3], read_image(stored / "frame4.png")).mean() < 2


def test_a_config_and_a_records_settings_load(stored):
    settings = load_settings(stored / "config.yaml", {})
    assert (settings.method, settings.kappa, settings.outputs) == ("svdfree", 0.1, ("model",))
    assert Settings().updated(read_record(stored / "result")["settings"]).motion == "translation"


def test_a_result_is_recognised_and_replaced(cli, video, tmp_path, stored):
    shutil.copytree(stored / "result", "out")
    cli("decompose", video, "-o", "out", "--overwrite", "--outputs", "masks")
    assert not (tmp_path / "out/model.npz").exists()
