"""Files written by each released format version still open. Never regenerate them."""

import shutil
from pathlib import Path

import pytest
from clips import error, read_folder, read_record

import rpcabg
from rpcabg.media.images.files import read_image
from rpcabg.settings.config import load_settings
from rpcabg.settings.table import Settings

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(params=["format-1", "release-0.2.0", "release-0.3.0"])
def stored(request):
    """Later releases kept format 1, and added keys to its configs and records."""
    return STORED / request.param


def test_a_model_is_rebuilt(cli, tmp_path, stored):
    cli("reconstruct", stored / "result/model.npz", "-o", "rebuilt")
    frames = read_folder(tmp_path / "rebuilt")
    assert len(frames) == read_record(stored / "result")["frames"]
    assert error(frames[3], read_image(stored / "frame4.png")).mean() < 2


def test_a_config_and_a_records_settings_load(stored):
    settings = load_settings(stored / "config.yaml", {})
    assert (settings.method, settings.kappa, "model" in settings.outputs) == ("svdfree", 0.1, True)
    assert Settings().updated(read_record(stored / "result")["settings"]).motion == "translation"


def test_a_result_is_recognised_and_replaced(cli, video, tmp_path, stored):
    shutil.copytree(stored / "result", "out")
    cli("decompose", video, "-o", "out", "--overwrite", "--outputs", "masks")
    assert not (tmp_path / "out/model.npz").exists()


def test_stored_objects_are_measured_again():
    """One object moves 4 pixels to the right in each of 12 frames."""
    tables = rpcabg.measure(STORED / "release-0.3.0/result", line="32,47,32,0", zone="0,0,20,48")
    assert tables.crossings[["frame", "id", "direction"]].tolist() == [(7, 1, "forward")]
    assert tables.tracks.distance == pytest.approx([44], abs=1)
    assert tables.zones.time == pytest.approx([0.12], abs=0.03)


def test_stored_tables_keep_their_columns_in_place(cli, video):
    cli("decompose", video, "-o", "out", "--outputs", "objects,tracks,events")
    for old in (STORED / "release-0.3.0/result").glob("*.csv"):
        before, now = (own.read_text().splitlines()[0] for own in (old, Path("out", old.name)))
        assert f"{now},".startswith(f"{before},")
