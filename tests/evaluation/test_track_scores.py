import json

import pytest

from rpcabg.errors import InputError
from rpcabg.evaluation.tracks import evaluate_tracks


@pytest.fixture
def result(tmp_path):
    """Two objects over ten frames. The second gets a new id after the sixth."""
    rows = [
        f"{at},{own},{10 * at + 4.5},{top + 4.5},{10 * at},{top},10,10"
        for at in range(1, 11)
        for own, top in ((1, 0), (2 + (at > 6), 50))
    ]
    (tmp_path / "objects.csv").write_text("\n".join(["frame,id,x,y,left,top,width,height", *rows]))
    return tmp_path


def test_motchallenge_truth_is_scored(cli, result):
    rows = [
        f"{at},{own},{10 * at + 1},{own + 1},10,10,{int(own < 90)},1,1"
        for at in range(1, 11)
        for own in (0, 50, 90)
    ]
    (result / "sequence/gt").mkdir(parents=True)
    (result / "sequence/gt/gt.txt").write_text("\n".join(rows))
    scores = json.loads(cli("evaluate", result, result / "sequence", "--json").out)
    assert scores == {"idf1": 0.8, "id_switches": 1, "ids": 3, "true_ids": 2}


def test_truth_without_boxes_needs_a_radius(result):
    truth = result / "truth.csv"
    truth.write_text("frame,id,x,y\n" + "\n".join(f"{at},7,{10 * at},4.5" for at in range(1, 11)))
    assert evaluate_tracks(result, truth, 5).idf1 == pytest.approx(2 / 3)
    assert evaluate_tracks(result, truth, 4).idf1 == 0
    with pytest.raises(InputError, match="--radius"):
        evaluate_tracks(result, truth, None)


@pytest.mark.parametrize(
    "text", ["frame,id,x,y\n1,1,a,2", "frame,id\n1,1", "1,2,3", "", "nan,1,1,1,1,1"]
)
def test_bad_truth_gets_one_error(result, text):
    (result / "truth.csv").write_text(text)
    with pytest.raises(InputError, match=r"truth\.csv"):
        evaluate_tracks(result, result / "truth.csv", 5)
