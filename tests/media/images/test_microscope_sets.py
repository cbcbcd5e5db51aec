"""A microscope's recording is read whole, with its channels and positions apart, and its scale."""

import tracemalloc
from contextlib import closing
from functools import partial
from itertools import count

import numpy as np
import psutil
import pytest
import tifffile
from clips import gray, masks_of, read_masks, read_record, read_table, write_frames
from microscopes import write_micro_manager, write_ndtiff, write_ome

from rpcabg.errors import InputError
from rpcabg.media.clip import Clip, open_source
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings

DATA = np.random.default_rng(0).integers(0, 4096, (2, 5, 2, 2, 8, 12), np.uint16)
ONE = DATA[:1, :, :1, :1]
EACH = "p{}_t{}_c{}_z{}.ome.tif".format


def cut_within_a_time_point(p, t, c, z):
    return f"run_MMStack_Pos{p}{'_1' * ((t, c) > (2, 0))}.ome.tif"


SETS = {
    "a plane a file": partial(write_ome, name_of=EACH),
    "master": partial(write_ome, name_of=EACH, described_in=EACH(1, 1, 1, 1)),
    "companion": partial(write_ome, name_of="t{1}.ome.tif".format, described_in="a.companion.ome"),
    "one file": partial(write_ome, name_of="a.ome.tif".format),
    "Micro-Manager": partial(write_micro_manager, name_of=cut_within_a_time_point),
    "renamed": partial(write_micro_manager, name_of="{0}-{2}.tif".format),
    "NDTiff": partial(write_ndtiff, name_of="a_NDTiffStack_{3}.tif".format),
}


def read(footage, **options):
    with closing(open_source(footage)) as source:
        frames = list(Clip(source, Settings().updated(options), Workers()).cursor().take(count()))
        return np.array([f.image for f in frames]), [f.time for f in frames], source.warnings


@pytest.mark.parametrize("kind", SETS)
def test_each_channel_plane_and_position_is_read_alone(tmp_path, kind):
    folder = SETS[kind](tmp_path / "run [2]", DATA)
    for footage in (folder, min(folder.glob("*.*f")), max(folder.glob("*.*[fe]"))):
        for p, c, z in ((0, 1, 0), (1, 0, 1)):
            frames, _, warnings = read(footage, position=p + 1, channel=c + 1, plane=z + 1)
            assert np.array_equal(frames, DATA[p, :, c, z]) and not warnings
    frames, _, warnings = read(folder, channel=1, plane=1)
    assert np.array_equal(frames, DATA[0, :, 0, 0]) and "--position" in warnings[0]
    with pytest.raises(InputError, match="choose with --channel 1 to 2 and --plane 1 to 2"):
        read(folder, position=1)
    with pytest.raises(InputError, match="has 2 positions"):
        read(folder, position=3)


def test_the_named_files_are_the_choice(tmp_path):
    stacks = SETS["Micro-Manager"](tmp_path / "stacks", DATA)
    frames, _, warnings = read(stacks / "run_MMStack_Pos1.ome.tif", channel=2, plane=1)
    assert np.array_equal(frames, DATA[1, :, 1, 0]) and not warnings
    planes = SETS["master"](tmp_path / "planes", DATA)
    assert np.array_equal(read(planes / "p1_t[0-2]_c0_z1*")[0], DATA[1, :3, 0, 1])
    companion = SETS["companion"](tmp_path / "companion", ONE) / "a.companion.ome"
    for footage in (companion, companion.with_name("*")):
        assert np.array_equal(read(footage)[0], ONE[0, :, 0, 0])


def test_a_missing_file_leaves_a_gap_and_shifts_nothing(tmp_path):
    write_ome(tmp_path, DATA[:1, :, :, :1], EACH, stated='TimeIncrement="2"')
    (tmp_path / EACH(0, 2, 1, 0)).unlink()
    frames, times, warnings = read(tmp_path, channel=2)
    assert np.array_equal(frames, DATA[0, [0, 1, 3, 4], 1, 0]) and times == [0, 2, 6, 8]
    assert "incomplete" in warnings[0] and read(tmp_path, channel=2, start="5s")[1] == [6, 8]


@pytest.mark.parametrize(("kind", "lost"), [("companion", "*.ome"), ("NDTiff", "*.index")])
def test_a_set_without_its_description_is_refused(cli, tmp_path, kind, lost):
    next(SETS[kind](tmp_path / "run", DATA).glob(lost)).unlink()
    cli("decompose", "run", ok=False).fails_with(1, ".tif", "is missing")


def test_damaged_xml_gets_a_warning(tmp_path):
    path = SETS["one file"](tmp_path, ONE) / "a.ome.tif"
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace("</Pixels>", ""))
    assert "each is taken as a frame" in read(path)[2][0]


def test_two_recordings_in_a_folder_are_not_mixed(cli, tmp_path):
    for name in "ab":
        write_micro_manager(tmp_path / "run", ONE, f"{name}.tif".format, Prefix=name)
        write_ome(tmp_path / "set", ONE, f"{name}{{1}}.ome.tif".format)
    cli("decompose", "set", ok=False).fails_with(1, "b0.ome.tif", "name one file")
    assert len(read("set/b0.ome.tif")[0]) == len(read("run/a.tif")[0]) == 5
    for channel in (0, 1):
        write_frames(tmp_path / "loose", DATA[0, :, 0, 0], f"img_channel00{channel}_time{{}}.tif")
    assert "differ in 'channel'" in read("loose")[2][0] and not read("loose/*channel001*")[2]


def test_a_set_holds_one_file_open(tmp_path):
    with closing(open_source(write_ome(tmp_path, ONE, EACH))) as source:
        for _ in Clip(source, Settings(), Workers()).cursor().take(count()):
            assert sum(str(tmp_path) in f.path for f in psutil.Process().open_files()) <= 1
    assert not [file for file in psutil.Process().open_files() if str(tmp_path) in file.path]


def test_the_command_takes_a_position_and_never_ignores_one(cli, scene, video, tmp_path):
    frames = gray(scene.frames[:20])
    write_ome(tmp_path / "run", np.array([0 * frames, frames])[:, :, None, None], EACH)
    cli("decompose", "run", "-o", "out", "--position", 2, "--outputs", "masks")
    assert np.array_equal(read_masks(tmp_path / "out"), masks_of(frames))
    assert read_table(tmp_path / "out/frames.csv")[3]["source"] == EACH(1, 3, 0, 0)
    cli("decompose", video, "--position", 1, ok=False).fails_with(1, "clip.mp4", "--position")
    cli("live", "http://127.0.0.1:1/", "--position", 1, ok=False).fails_with(2, "--position")


@pytest.mark.parametrize("claim", ["SizeT", "SizeX", "PlaneCount", "ImageJ", "Frames", "NDTiff"])
def test_a_huge_claim_is_refused_in_little_memory(tmp_path, claim):
    path, huge = tmp_path / "a.tif", 90_000_000
    if claim == "Frames":
        write_micro_manager(tmp_path, ONE, path.name.format, Frames=huge)
    elif claim == "NDTiff":
        write_ndtiff(tmp_path, ONE, path.name.format, time_step=huge)
    elif claim == "ImageJ":
        tifffile.imwrite(
            path, ONE[0, 0, 0, 0], description=f"ImageJ=1\nframes={huge}", metadata=None
        )
    else:
        xml = tifffile.tiffcomment(write_ome(tmp_path, ONE, path.name.format) / path.name)
        old = {"SizeT": 'SizeT="5"', "SizeX": 'SizeX="12"', "PlaneCount": 'IFD="4"'}[claim]
        tifffile.tiffcomment(path, xml.replace(old, f'{claim}="{huge}"'))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"a\.tif.*the limit is 4000000"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def imagej(folder, data, **metadata):
    folder.mkdir()
    metadata |= {"axes": "TYX", "unit": "micron"}
    for at, part in enumerate(np.array_split(data[0, :, 0, 0], 2)):
        tifffile.imwrite(
            folder / f"{at}.tif", part, imagej=True, resolution=(4, 2), metadata=metadata
        )


SIZED = 'PhysicalSizeX="250" PhysicalSizeXUnit="nm" PhysicalSizeY="0.5" PhysicalSizeYUnit="µm"'
STAMPED = "".join(f'<Plane TheC="0" TheZ="0" TheT="{t}" DeltaT="{7 + 3 * t}"/>' for t in range(5))
CALIBRATED = {
    "ImageJ": (partial(imagej, finterval=2), 2, (0.25, 0.5), ["micron", None]),
    "days": (partial(imagej, finterval=48, tunit="hr"), 172800, (0.25, 0.5), ["micron", None]),
    "OME": (
        partial(SETS["companion"], stated=f'{SIZED} TimeIncrement="0.3" TimeIncrementUnit="ms"'),
        *(0.0003, (250, 0.5), ["nm", "um"]),
    ),
    "stamps": (partial(SETS["one file"], per_image=STAMPED), 3, (1, 1), [None, None]),
    "Micro-Manager": (SETS["Micro-Manager"], 1.5, (0.65, 0.65), ["um", None]),
    "NDTiff": (SETS["NDTiff"], 1.5, (0.65, 0.65), ["um", None]),
}


@pytest.mark.parametrize("kind", CALIBRATED)
def test_stacks_and_tables_keep_the_inputs_calibration(cli, tmp_path, kind):
    write, interval, size, units = CALIBRATED[kind]
    write(tmp_path / "run", ONE)
    flags = ("--format", "stack", "--outputs", "residual,masks,mask-video", "--step", 2)
    cli("decompose", "run", "-o", "out", *flags)
    for name in ("residual", "masks"):
        with tifffile.TiffFile(tmp_path / f"out/{name}.tif") as file:
            stated, resolution = file.imagej_metadata, file.pages.first.resolution
        assert stated["finterval"] == pytest.approx(2 * interval)
        assert [stated.get("unit"), stated.get("yunit")] == units
        assert np.reciprocal(resolution) == pytest.approx(size)
    times = [float(row["time"]) for row in read_table(tmp_path / "out/frames.csv")]
    assert times == pytest.approx([0, 2 * interval, 4 * interval])
    assert read_record(tmp_path / "out")["settings"]["fps"] == pytest.approx(1 / interval)
    assert len(read(tmp_path / "out/mask.mp4")[0]) == 3 and read("run", fps=10)[1][1] == 0.1
