"""--background: the empty scene from a picture, a clip or an earlier result."""

import numpy as np
import pytest
from clips import encode, error, f_measure, masks_of, read_masks
from scenes import SHAPE, ellipse, noisy, painted, yard

import rpcabg
from rpcabg.media.images.files import read_image, write_image

FROZEN = np.array([ellipse(50, 80, 16, 10)] * 20)


@pytest.fixture
def trial(tmp_path):
    return encode(tmp_path / "trial.mp4", noisy(painted(yard(), FROZEN, (30, 25, 25)), 2))


@pytest.mark.parametrize("source", ["empty.png", "empty.mp4", "earlier"])
def test_an_animal_that_never_moves_is_found(cli, trial, tmp_path, source):
    write_image(tmp_path / "empty.png", noisy(yard(), 2, 1))
    cli("decompose", encode(tmp_path / "empty.mp4", noisy([yard()] * 6, 2, 2)), "-o", "earlier")
    cli("decompose", trial, "-o", "out", "--background", source)
    assert f_measure(read_masks(tmp_path / "out"), FROZEN) > 0.93
    assert error(read_image(tmp_path / "out/background.png"), yard())[FROZEN[0]].mean() < 5


def test_light_and_a_small_shift_are_fitted(trial, tmp_path):
    write_image(tmp_path / "empty.png", noisy(0.7 * np.roll(yard(), (2, -3), (0, 1)), 2, 1))
    assert f_measure(masks_of(trial, background=tmp_path / "empty.png"), FROZEN) > 0.9


def test_a_stream_uses_it_from_its_first_frame_on(tmp_path):
    write_image(tmp_path / "empty.png", noisy(yard(), 2, 1))
    truth = np.concatenate([FROZEN] * 6)
    subtractor = rpcabg.Subtractor(background=tmp_path / "empty.png")
    frames = noisy(painted(yard(), truth, (30, 25, 25)), 2)[..., ::-1]
    masks = np.array([subtractor.apply(frame) > 0 for frame in frames])
    assert min(map(f_measure, masks, truth)) > 0.9


@pytest.mark.parametrize(
    ("picture", "cause"),
    [(yard((60, 80)), "80x60"), (yard(SHAPE, 5), "another scene"), (None, "no such")],
)
def test_a_background_that_does_not_fit_is_refused(cli, trial, tmp_path, picture, cause):
    if picture is not None:
        write_image(tmp_path / "other.png", noisy(picture, 2))
    cli("decompose", trial, "--background", "other.png", ok=False).fails_with(1, "other.png", cause)
