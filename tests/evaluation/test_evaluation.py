import json

import cv2
import numpy as np
import pytest
import tifffile
from clips import read_table, write_frames


def rows(*values):
    return np.uint8(values)[:, None]


def scores(cli, *arguments):
    return json.loads(cli("evaluate", *arguments, "--json").out)


def counts(board):
    return [board["videos"][0][key] for key in ("tp", "fp", "fn", "tn")]


@pytest.fixture
def cdnet(tmp_path):
    """Frames 2 and 3 are scored, and the last pixel is outside the ROI."""
    write_frames(
        tmp_path / "seq/groundtruth",
        rows(*[[255, 255, 255, 0, 50, 0, 85, 170, 255]] * 4),
        "gt{:06d}.png",
    )
    write_frames(tmp_path / "seq", rows([255] * 8 + [0]), "ROI.bmp")
    (tmp_path / "seq/temporalROI.txt").write_text("2 3\r\n")
    write_frames(
        tmp_path / "masks",
        rows(*[[255, 255, 0, 0, 255, 0, 255, 255, 255]] * 2),
        "bin{}.png",
        first=2,
    )
    return tmp_path


def test_the_cdnet_rules(cli, cdnet):
    board = scores(cli, "masks", "seq")
    assert counts(board) == [4, 2, 2, 4] == counts(scores(cli, "masks", "seq/groundtruth"))
    third = pytest.approx(1 / 3)
    expected = {"fpr": third, "fnr": third, "pwc": pytest.approx(100 / 3)}
    expected |= dict.fromkeys(
        ("recall", "specificity", "precision", "f_measure"), pytest.approx(2 / 3)
    )
    assert board["overall"] == expected
    assert "0.6667" in cli("evaluate", "masks", "seq").out


def test_a_roi_of_the_wrong_size_warns(cli, cdnet):
    write_frames(cdnet / "seq", rows([255, 0]), "ROI.bmp")
    result = cli("evaluate", "masks", "seq", "--json")
    assert "ROI.bmp" in result.err and counts(json.loads(result.out)) == [6, 2, 2, 4]


def test_min_f_is_a_gate(cli, cdnet):
    cli("evaluate", "masks", "seq", "--min-f", 0.66)
    cli("evaluate", "masks", "seq", "--min-f", 0.67, ok=False).fails_with(1, "0.6667", "0.67")


def test_missing_and_wrongly_sized_masks_are_errors(cli, cdnet):
    write_frames(cdnet / "masks", rows([0, 0]), "bin{}.png", first=3)
    cli("evaluate", "masks", "seq", ok=False).fails_with(1, "bin3.png", "2x1", "9x1")
    (cdnet / "masks/bin3.png").unlink()
    cli("evaluate", "masks", "seq", ok=False).fails_with(1, "missing", "frame 3")


def test_an_undefined_score_is_shown_as_such(cli, tmp_path):
    write_frames(tmp_path / "empty", rows([0, 0]))
    assert scores(cli, "empty", "empty")["overall"]["f_measure"] is None
    assert "undefined" in cli("evaluate", "empty", "empty").out
    cli("evaluate", "empty", "empty", "--min-f", 0, ok=False).fails_with(1, "undefined")


def test_soft_truth_is_cut_at_128_and_paired_by_number(cli, tmp_path):
    write_frames(tmp_path / "Camouflage", rows(*[[9] * 4] * 3), "b{:05d}.bmp", first=0)
    write_frames(
        tmp_path / "Camouflage", rows([85, 127, 128, 170]), "hand_segmented_{:05d}.BMP", first=2
    )
    write_frames(tmp_path / "masks", rows([0] * 4, [0] * 4, [255, 0, 255, 255]), first=0)
    assert counts(scores(cli, "masks", "Camouflage")) == [2, 1, 0, 1]


def test_overall_is_the_mean_of_the_categories(cli, tmp_path):
    for name, mask in {"a/one": [1, 1], "a/two": [1, 1], "b/three": [0, 0]}.items():
        for kind in ("input", "groundtruth"):
            write_frames(tmp_path / "data" / name / kind, rows([255, 255]))
        write_frames(tmp_path / "results" / name / "masks", rows(mask))
    (tmp_path / "table.csv").write_text(cli("evaluate", "results", "data", "--csv").out)
    found = {row["name"]: float(row["f_measure"]) for row in read_table(tmp_path / "table.csv")}
    assert found == {"a/one": 1, "a/two": 1, "b/three": 0, "a": 1, "b": 0, "overall": 0.5}


def test_davis_layouts_also_get_the_mean_overlap(cli, tmp_path):
    truth = rows([255] * 4, [255, 0, 0, 0], [0] * 4)
    for name, masks in {"a": rows([255] * 4, [0, 255, 0, 0], [0] * 4), "b": truth}.items():
        write_frames(tmp_path / "davis/JPEGImages/480p" / name, truth, "{:05d}.jpg", first=0)
        write_frames(tmp_path / "davis/Annotations/480p" / name, truth, "{:05d}.png", first=0)
        write_frames(tmp_path / "out/JPEGImages/480p" / name / "masks", masks, first=0)
    board = scores(cli, "out", "davis")
    assert [video["j_mean"] for video in board["videos"]] == [pytest.approx(2 / 3), 1]
    assert board["overall"]["j_mean"] == board["categories"][0]["j_mean"] == pytest.approx(5 / 6)
    table = cli("evaluate", "out/JPEGImages/480p/a", "davis/Annotations/480p/a").out
    assert [line.split()[-1] for line in table.splitlines()] == ["J", "0.6667"]
    assert cli("evaluate", "out", "davis", "--csv").out.split()[0].endswith(",f_measure,j_mean")


def test_other_layouts_have_no_overlap_column(cli, cdnet):
    assert cli("evaluate", "masks", "seq", "--csv").out.split()[0].endswith(",f_measure")
    assert "j_mean" not in cli("evaluate", "masks", "seq", "--json").out


@pytest.mark.parametrize(
    "layout", [{"compression": "zlib"}, {"imagej": True, "truncate": True}], ids=str
)
def test_a_stack_of_masks_is_scored(cli, cdnet, layout):
    masks = rows([0] * 9, *[[255, 255, 0, 0, 255, 0, 255, 255, 255]] * 2)
    tifffile.imwrite("mine.tif", masks, photometric="minisblack", **layout)
    assert counts(scores(cli, "mine.tif", "seq")) == [4, 2, 2, 4]


def test_a_results_stack_keeps_its_frame_numbers(cli, scene, tmp_path):
    write_frames(tmp_path / "data/walk/input", scene.frames, first=101)
    write_frames(tmp_path / "data/walk/groundtruth", scene.truth[5:], first=106)
    flags = ("--outputs", "masks,events", "--start", 104)
    usual = cli("batch", "data", "-o", "files", *flags).out.splitlines()[:2]
    assert cli("batch", "data", "-o", "out", *flags, "--format", "stack").out.startswith(usual[0])
    board = scores(cli, "out", "data")
    assert board == scores(cli, "files", "data") and board["overall"]["f_measure"] > 0.85
    assert counts(board) == counts(scores(cli, "out/walk/masks.tif", "data/walk"))
    page = (tmp_path / "out/report.html").read_text()
    assert page.count('alt="errors"') == 3 and page.count('alt="event ') == 1
    stack = tmp_path / "out/walk/masks.tif"
    stack.write_bytes(stack.read_bytes()[:100_000])
    cli("evaluate", "out", "data", ok=False).fails_with(1, "masks.tif")
    stack.unlink()
    cli("evaluate", "out", "data", ok=False).fails_with(1, "masks.tif")


def test_sweep_draws_curves_and_marks_the_best(cli, sequence, tmp_path):
    flags = ("--methods", "tau,svdfree", "--config", "paper-tau", "--values", "0.01,0.06,0.6")
    result = cli("sweep", sequence, "-o", "out", *flags)
    table = read_table(tmp_path / "out/curves.csv")
    tau, svdfree = table[:3], table[3:]
    assert [row["setting"] for row in table] == ["lambda"] * 3 + ["kappa"] * 3
    assert float(tau[0]["recall"]) > float(tau[1]["recall"]) > float(tau[2]["recall"])
    assert float(svdfree[0]["fpr"]) < float(svdfree[2]["fpr"])
    assert [row["best"] for row in table] == ["0", "1", "0"] * 2 and "lambda 0.06" in result.out
    assert cv2.imread("out/curves.png").std() > 10


def test_sweep_without_truth_is_refused(cli, video):
    cli("sweep", video, ok=False).fails_with(1, "clip.mp4", "--truth")
