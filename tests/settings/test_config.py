import pytest

from rpcabg.errors import SettingsError
from rpcabg.settings.config import load_settings, presets
from rpcabg.settings.table import Settings
from rpcabg.settings.values import Seconds
from rpcabg.settings.yaml_file import to_yaml

CLEAN = "method: svdfree\nkappa: 0.15\ntol: 0.0001\nmin-area: 10\ngray: true\n"


def load(tmp_path, content, **overrides):
    path = tmp_path / "mine.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(path, overrides)


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
        ),
        CLEAN.replace("\n", "\r\n"),
        ("# Größe\n" + CLEAN).encode("cp1252"),
        "---\nMethod: SVD-Free\nKAPPA: 15%\ntol:\t1e-4\nmin_area: 010\ngray: Yes\nroi:\n...\n",
    ],
)
def test_any_spelling_gives_the_same_settings(tmp_path, content):
    expected = Settings(method="svdfree", kappa=0.15, tol=1e-4, min_area=10, gray=True)
    assert load(tmp_path, content) == expected


@pytest.mark.parametrize("content", ["", "\n", "# nothing\n", "---\n", "{}"])
def test_an_empty_file_gives_the_defaults(tmp_path, content):
    assert load(tmp_path, content) == Settings()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("lamda: 0.1", "did you mean 'lambda'"),
        ("min-area: 1\nmin_area: 2", "line 2: the key 'min-area' is repeated"),
        ("lambda: 0,1", "decimal comma; write 0.1"),
        ("kappa: 1,5%", "decimal comma"),
        ("kappa: 15", "15%"),
        ("rank: 1.5", "whole number"),
        ("lambda: .nan", "not a number"),
        ("method: magic", "tau, block-sparse"),
        ("rank: [1, 2]", "single value"),
        ("- tau", "key: value"),
        ("rank: 'open", "not valid YAML"),
        ("rank: " + "[" * 5000, "nested too deeply"),
        ("outputs: &a [" + "*a," * 3000 + "]", "alias"),
        ("roi: &a " + "x" * 20_000 + "\noutputs: [" + "*a," * 9000 + "]", "alias"),
        ("&a {*a : 1}", "plain word"),
        ("#" * 70_000, "too large"),
        (b"roi: gr\xf6\xdfe.png", "UTF-8"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_mistake_names_the_file_and_the_cause(tmp_path, content, cause):
    with pytest.raises(SettingsError, match=f"mine.yaml: .*{cause}"):
        load(tmp_path, content)


def test_flag_beats_file_beats_default(tmp_path):
    settings = load(tmp_path, "rank: 2\nlambda: 0.2\nstart: 1:30", lam="auto")
    assert (settings.lam, settings.rank, settings.start, settings.step) == (None, 2, Seconds(90), 1)


def test_a_roi_is_found_beside_its_config(tmp_path):
    (tmp_path / "door.png").touch()
    assert load(tmp_path, "roi: door.png").roi == (str(tmp_path / "door.png"),)


@pytest.mark.parametrize("preset", presets())
def test_a_printed_preset_reads_back(cli, tmp_path, preset):
    assert load(tmp_path, cli("config", preset).out) == load_settings(preset, {})


def test_unusual_values_survive_printing(tmp_path):
    values = {"start": "2.5s", "end": 90, "fps": "30000/1001", "memory": "1.5G", "roi": "a: #b.png"}
    settings = Settings().updated({**values, "tol": 1e-7, "outputs": "model,masks"})
    assert load(tmp_path, to_yaml(settings)) == settings


def test_the_default_preset_is_the_defaults():
    assert presets()["default"].read_text() == to_yaml(Settings())
