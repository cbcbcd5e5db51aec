"""Whatever is typed or stored gives a right result or one clear error.

The runs are seeded and short. RPCABG_EXAMPLES=20000 makes them long and random.
"""

import csv
import io
import json
import math
import os
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from rpcabg.errors import InputError, SettingsError, describe
from rpcabg.media.names import frame_numbers, natural_order
from rpcabg.outputs.model_reader import ModelReader
from rpcabg.outputs.tables import write_rows
from rpcabg.settings import values
from rpcabg.settings.config import load_settings, named_files
from rpcabg.settings.table import TABLE, Settings
from rpcabg.settings.yaml_file import to_yaml

EXAMPLES = int(os.environ.get("RPCABG_EXAMPLES", 0))
searching = settings(
    max_examples=EXAMPLES or 60,
    derandomize=not EXAMPLES,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
MODEL = Path(__file__).parent / "stored/format-1/result/model.npz"


def made_of(*pieces):
    return st.lists(st.sampled_from(pieces) | st.characters(), max_size=6).map("".join)


TYPED = (
    made_of(*"0159.,:/-+%_ esGk", "9" * 160, "e308", "e-320", "auto", "null", "nan", "~", "²", "٣")
    | st.floats().map(str)
    | st.integers().map(str)
)
YAML = made_of(*"[]{},:#|>-?!'\" \n", "&a ", "*a", "masks", "1", "---", "\\U", "FFFFFFFF", "\\0")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("inputs")


def is_one_line(error, *words):
    return len(describe(error).splitlines()) == 1 and all(word in str(error) for word in words)


@searching
@given(st.sampled_from(sorted(TABLE)), TYPED)
@example("memory", "9" * 305 + "G")
@example("start", "9" * 308 + ":0:0")
@example("roi", "null")
def test_a_value_is_refused_or_survives_printing(folder, key, text):
    try:
        parsed = Settings().updated({key: text})
    except SettingsError as error:
        assert is_one_line(error, key)
        return
    (folder / "printed.yaml").write_text(to_yaml(parsed), encoding="utf-8")
    # A name in a config is looked for beside it.
    named = [name for _, name in named_files(parsed)]
    beside = any(os.path.exists(folder / name) for name in named)  # noqa: PTH110
    loaded = parsed if beside else load_settings(folder / "printed.yaml", {})
    # Loading adds the table of a line or a zone.
    assert (
        replace(loaded, outputs=tuple(own for own in loaded.outputs if own in parsed.outputs))
        == parsed
    )


@searching
@given(st.integers(0, 99), st.integers(0, 59), st.integers(0, 59_999))
def test_a_time_means_its_seconds(hours, minutes, milliseconds):
    parsed = values.position(f"{hours}:{minutes:02d}:{milliseconds / 1000:06.3f}")
    assert parsed.value == pytest.approx(3600 * hours + 60 * minutes + milliseconds / 1000)


@searching
@given(
    st.lists(st.tuples(st.sampled_from(sorted(TABLE)) | YAML, YAML | TYPED), max_size=3),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
@example([("roi", '"\\UFFFFFFFF"')], "utf-8")
@example([("roi", '"\\0"')], "utf-8")
@example([("roi", "x" * 5000)], "utf-8")
def test_a_config_is_read_or_refused(folder, lines, encoding):
    path = folder / "mine.yaml"
    path.write_bytes("".join(f"{k}: {v}\n" for k, v in lines).encode(encoding, "replace"))
    try:
        read = load_settings(path, {})
    except SettingsError as error:
        assert is_one_line(error, "mine.yaml")
    else:
        assert Settings().updated(read.as_mapping()) == read


@searching
@given(st.text("ab_ -.É²"), st.lists(st.integers(0, 10**12), unique=True), st.integers(0, 8))
def test_numbered_frames_come_in_order_with_their_numbers(prefix, numbers, width):
    files = sorted((Path(f"{prefix}{n:0{width}d}.png") for n in numbers), key=natural_order)
    assert frame_numbers(files) == sorted(numbers)


@searching
@given(st.lists(made_of(*"0012aA_²٣").map(lambda stem: Path(f"x{stem}.png").name), unique=True))
def test_any_names_have_one_order_and_distinct_numbers(names):
    files = sorted(map(Path, names), key=natural_order)
    assert files == sorted(map(Path, reversed(names)), key=natural_order)
    assert len(set(frame_numbers(files))) == len(files)


@searching
@given(made_of(*';,\t\n\r" =+-@a'))
@example("cam;=1+1;.mp4")
def test_a_name_is_text_whatever_the_separator(name):
    file = io.StringIO()
    write_rows(file, [[1, name, 2]])
    for separator in ",;\t":
        rows = csv.reader(io.StringIO(file.getvalue()), delimiter=separator)
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for row in rows for cell in row)


def frames_in(path):
    with closing(ModelReader(path)) as reader:
        frames = [(frame.number, frame.time, frame.image) for frame in reader]
        assert reader.playback.rate > 0 and len(frames) == reader.count
        return frames


@searching
@given(st.integers(0, MODEL.stat().st_size - 1), st.integers(1, 255), st.booleans())
def test_a_damaged_model_gives_its_own_frames_or_one_error(folder, place, flip, cut):
    content = bytearray(MODEL.read_bytes())
    content[place] ^= flip
    (folder / "bad.npz").write_bytes(content[:place] if cut else content)
    try:
        found = frames_in(folder / "bad.npz")
    except InputError as error:
        assert is_one_line(error, "bad.npz")
    else:
        np.testing.assert_equal(found, frames_in(MODEL))


with np.load(MODEL) as stored:
    ARRAYS = dict(stored)
INFO = json.loads(str(ARRAYS["info"]))
ODD = st.sampled_from([0, -1, 2, 10**9, 1e38, math.nan, math.inf, None, "0", "1e999999999"])
CHANGES = [
    *(lambda a: a[:-1], lambda a: a[..., :1], lambda a: a[None], lambda a: a.T, lambda a: a[:0]),
    *(lambda a: a * 0, lambda a: a * np.nan, lambda a: a * 1e30, lambda a: -1 - a.astype(int)),
    *(lambda a: np.concatenate([a, a]), lambda a: a.astype(float)),
]


@searching
@given(
    st.dictionaries(
        st.sampled_from(sorted(set(ARRAYS) - {"info", "format"})),
        st.sampled_from(CHANGES),
        max_size=2,
    ),
    st.dictionaries(
        st.sampled_from(sorted(INFO)),
        ODD | st.lists(ODD | st.lists(st.integers(-1, 99), min_size=2, max_size=2), max_size=3),
        max_size=1,
    ),
)
def test_an_inconsistent_model_gives_whole_frames_or_one_error(folder, changes, described):
    with np.errstate(all="ignore"):
        changed = {name: change(ARRAYS[name]) for name, change in changes.items()}
    info = INFO | described
    np.savez(folder / "odd.npz", **{**ARRAYS, **changed, "info": json.dumps(info)})
    try:
        numbers, times, images = zip(*frames_in(folder / "odd.npz"), strict=True)
    except InputError as error:
        assert is_one_line(error, "odd.npz")
    else:
        assert len(set(numbers)) == len(numbers) and min(numbers) >= 0 and np.isfinite(times).all()
        assert {image.shape[:2] for image in images} == {tuple(info["sizes"][0])}
