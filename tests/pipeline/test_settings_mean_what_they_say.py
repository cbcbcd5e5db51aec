"""λ, κ, the rank and the sensitivity shape the default mask, and a doubtful run says so."""

import numpy as np
import pytest
from clips import f_measure, masks_of, read_record, write_frames
from scenes import noisy, walking, yard

FAINT, STRONG = walking(40, 30, (9, 9)), walking(40, 90, (9, 9))
FRAMES = noisy(0.6 * yard().mean(axis=2) + 20 * FAINT + 110 * STRONG, 1.5)


@pytest.mark.parametrize(("lam", "truth"), [(0.04, FAINT | STRONG), (0.2, STRONG)])
def test_a_given_lambda_is_the_threshold_of_the_mask(lam, truth):
    assert f_measure(masks_of(FRAMES, lam=lam), truth) > 0.93


@pytest.mark.parametrize("kappa", [0.002, 0.01, 0.3])
def test_a_given_kappa_bounds_the_share_marked(kappa):
    masks = masks_of(FRAMES, method="svdfree", kappa=kappa)
    assert 0 < masks.mean(axis=(1, 2)).max() <= kappa and masks[~(FAINT | STRONG)].mean() < 0.003


def test_a_given_rank_is_used(cli, video, tmp_path):
    cli("decompose", video, "-o", "out", "--rank", 3, "--outputs", "masks")
    assert read_record(tmp_path / "out")["views"][0]["rank"] == 3


@pytest.mark.filterwarnings("ignore:.*nothing was marked")
def test_sensitivity_runs_from_strict_to_the_noise_limit():
    masks = [masks_of(FRAMES, sensitivity=value) for value in (0.1, 0.5, 1, 3, 100)]
    counts = [mask.sum() for mask in masks]
    assert counts == sorted(counts) and counts[0] == 0
    assert not masks[1][FAINT].any() and masks[3][FAINT].mean() > 0.95
    assert f_measure(masks[-1], FAINT | STRONG) > 0.85


@pytest.mark.parametrize(
    ("flags", "unused"),
    [
        (("--kappa", "5%"), "--kappa"),
        (("--method", "svdfree", "--lambda", 0.1), "--lambda"),
        (("--method", "svdfree", "--rank", 3), "--rank"),
        (("--block", 8), "--block"),
    ],
)
def test_an_unused_setting_gets_a_warning(cli, video, flags, unused):
    assert (
        f"warning: {unused} is not used"
        in cli("decompose", video, "--outputs", "masks", *flags).err
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--lambda", 0.9), ["nothing was marked", "lower --lambda"]),
        (("--min-area", 5000), ["nothing was marked", "--min-area"]),
        (("--lambda", 0.0005, "--mask", "raw"), ["most of the picture", "higher --lambda"]),
    ],
)
def test_a_doubtful_result_gets_one_warning_with_a_flag_to_try(cli, tmp_path, flags, words):
    run = cli("decompose", write_frames(tmp_path / "in", FRAMES), "--outputs", "masks", *flags)
    assert run.err.count("warning") == 1 and all(word in run.err for word in words)


def test_the_closing_lines_say_how_much_was_found(cli, tmp_path):
    run = cli("decompose", write_frames(tmp_path / "in", FRAMES), "-o", "out", "--outputs", "masks")
    share = masks_of(FRAMES).mean()
    assert f"Foreground in 40 of 40 frames, {share:.2%}" in run.out and "warning" not in run.err
    empty = write_frames(tmp_path / "empty", noisy(np.stack([yard()] * 8), 2))
    assert "No foreground" in cli("decompose", empty, "--outputs", "masks").out
