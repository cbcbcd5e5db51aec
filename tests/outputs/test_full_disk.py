"""A live run that cannot write any more ends with one error, and with files that still open."""

import errno
import subprocess
import sys

import av
import numpy as np
import pytest
from clips import COMMAND, encode, read_masks, read_record, read_table

from rpcabg.outputs import live_folder, tables, writers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit and /dev/full")
OUTPUTS = ("-o", "out", "--quiet", "--min-duration", "0", "--outputs")


def check_what_is_left(out):
    for path in out.glob("*.csv"):
        *rows, rest = path.read_text().split("\n")
        assert not rest and len({row.count(",") for row in rows}) == 1
    last = int(read_table(out / "objects.csv")[-1]["frame"])
    for name in ("events.csv", "tracks.csv"):
        assert 0 <= max(int(row["last_frame"]) for row in read_table(out / name)) - last <= 1
    assert read_record(out)["finished"] is False and not list(out.glob(".*"))


def failure_at_a_file_size(folder, clip, outputs, size):
    import resource

    command = [*COMMAND, "live", clip, *OUTPUTS, outputs]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size, size))
        (line,) = (own for own in process.stderr if not own.startswith(("warning", "Compiling")))
    assert process.returncode == 1
    return line


def test_a_table_that_cannot_grow_keeps_whole_rows(scene, tmp_path):
    clip = encode(tmp_path / "a.mkv", scene.frames[:, ::2, ::2].repeat(6, 0).copy())
    line = failure_at_a_file_size(tmp_path, clip, "objects,events,tracks", 8000)
    assert ".csv: File too large" in line
    check_what_is_left(tmp_path / "out")


def test_a_video_that_cannot_grow_keeps_whole_fragments(scene, tmp_path):
    clip = encode(tmp_path / "a.mkv", np.concatenate([scene.frames, scene.frames[::-1]]))
    line = failure_at_a_file_size(tmp_path, clip, "preview,objects,events,tracks", 60_000)
    assert "preview.mp4" in line
    check_what_is_left(tmp_path / "out")
    with av.open(tmp_path / "out/preview.mp4") as video:
        assert 0 < len(list(video.decode(video=0))) < 80


def test_a_picture_that_cannot_be_written_frees_the_reserve(cli, video, tmp_path, monkeypatch):
    write, add_rows, is_full = writers.write_mask, tables.GrowingTable.add, []

    def check_room():
        if is_full and list(tmp_path.glob(f"out/.*/{live_folder.RESERVE}")):
            raise OSError(errno.ENOSPC, "No space left on device")

    def write_mask(path, mask):
        is_full.extend([True] * ("25" in path.name))
        check_room()
        write(path, mask)

    monkeypatch.setattr(writers, "write_mask", write_mask)
    monkeypatch.setattr(tables.GrowingTable, "add", lambda *a: check_room() or add_rows(*a))
    run = cli("live", video, *OUTPUTS, "masks,preview,objects,events,tracks", ok=False)
    run.fails_with(1, "out", "No space")
    check_what_is_left(tmp_path / "out")
    assert len(read_masks(tmp_path / "out")) == len(read_table(tmp_path / "out/frames.csv")) == 24


def test_lines_that_cannot_be_written_name_stdout(video):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = subprocess.run(
            [*COMMAND, "live", video, "--jsonl"], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 1 and done.stderr.endswith("error: stdout: No space left on device\n")
