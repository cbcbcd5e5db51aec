"""Files written by each released format version still open. Never regenerate them."""

import shutil
from pathlib import Path

from clips import error, read_folder, read_record

from rpcabg.media.images.files import read_image
from rpcabg.settings.config import load_settings
from rpcabg.settings.table import Settings

STORED = Path(__file__).parents[1] / "stored/format-1"


def test_a_model_is_rebuilt(cli, tmp_path):
    cli("reconstruct", STORED / "result/model.npz", "-o", "rebuilt")
    frames = read_folder(tmp_path / "rebuilt")
    assert len(frames) == 6 and error(frames[3], read_image(STORED / "frame4.png")).mean() < 2


def test_a_config_and_a_records_settings_load():
    settings = load_settings(STORED / "config.yaml", {})
    assert (settings.method, settings.kappa, settings.outputs) == ("svdfree", 0.1, ("model",))
    assert Settings().updated(read_record(STORED / "result")["settings"]).motion == "translation"


def test_a_result_is_recognised_and_replaced(cli, video, tmp_path):
    shutil.copytree(STORED / "result", "out")
    cli("decompose", video, "-o", "out", "--overwrite", "--outputs", "masks")
    assert not (tmp_path / "out/model.npz").exists()
