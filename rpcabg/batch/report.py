"""A batch's report: the page of all its sequences, with their scores."""

from pathlib import Path

from rpcabg.batch.task import Outcome
from rpcabg.evaluation.glimpses import FALSE, MISSED, RIGHT, UNSCORED
from rpcabg.evaluation.scoreboard import Scoreboard
from rpcabg.outputs.report.batch_page import Scores, write_batch_page

DIGITS = 3
LEGEND = {"right": RIGHT, "false alarm": FALSE, "missed": MISSED, "not scored": UNSCORED}


def write_batch_report(path: Path, title: str, outcomes: list[Outcome], board: Scoreboard) -> None:
    scores = None
    if board.videos:
        rows = [(level, name, board.shown(row, DIGITS)) for level, name, row in board.rows()]
        videos = {name: cells for level, name, cells in rows if level == "video"}
        means = [(name, cells) for level, name, cells in rows if level != "video"]
        scores = Scores(board.headings, videos, means if len(videos) > 1 else [], LEGEND)
    write_batch_page(path, title, outcomes, scores)
