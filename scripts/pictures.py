"""The manual's pictures: real outputs of rpcabg for rendered clips. Run scripts/pictures."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np
from playwright.sync_api import expect, sync_playwright

from rpcabg.arrays import Array, Image
from rpcabg.evaluation.synthetic import Mover, render, texture
from rpcabg.media.source import DEFAULT_RATE
from rpcabg.media.writing.encoder import Playback, write_video

DOCS = Path(__file__).parent.parent / "docs"
WIDEST, QUALITY, GUTTER = 640, 88, 6


def run(*arguments: object) -> None:
    command = [sys.executable, "-m", "rpcabg", *map(str, arguments), "--threads", "1", "--quiet"]
    subprocess.run(command, check=True)


def decompose(frames: Array, out: Path, *flags: str) -> Path:
    video = out.with_suffix(".mp4")
    timed = ((image, float(index / DEFAULT_RATE)) for index, image in enumerate(frames))
    write_video(video, timed, Playback(DEFAULT_RATE))
    run("decompose", video, "-o", out, *flags)
    return out


def read(path: Path) -> Image:
    """BGR or BGRA, like every picture below."""
    return cv2.imread(str(path), cv2.IMREAD_UNCHANGED)


def at_width(picture: Image, width: int) -> Image:
    height = round(picture.shape[0] * width / picture.shape[1])
    return cv2.resize(picture, (width, height), interpolation=cv2.INTER_AREA)


def side_by_side(*pictures: Image) -> Image:
    gutter = np.full((len(pictures[0]), GUTTER, 3), 255, np.uint8)
    return np.hstack([part for picture in pictures for part in (gutter, picture)][1:])


def save(name: str, picture: Image) -> None:
    small = at_width(picture, min(WIDEST, picture.shape[1]))
    cv2.imwrite(str(DOCS / name), small, [cv2.IMWRITE_JPEG_QUALITY, QUALITY])


def cutout(folder: Path) -> Image:
    """A frame beside its cut-out on a checkerboard."""
    frames, number = render(150, (240, 320)).frames, 58
    out = decompose(frames, folder / "cutout", "--outputs", "cutout", "--format", "png")
    cut = read(out / f"cutout/cu{number:06d}.png")
    alpha, squares = cut[..., 3:] / 255, (np.indices(cut.shape[:2]) // 12).sum(axis=0) % 2
    composite = cut[..., :3] * alpha + (205 + 40 * squares[..., None]) * (1 - alpha)
    return side_by_side(frames[number - 1, ..., ::-1], composite.astype(np.uint8))


def panorama(folder: Path) -> Image:
    """Three frames of a pan above its background.png."""
    count, (height, width), step = 120, (180, 240), 4
    world = texture((height, width + step * (count - 1)), seed=3)
    movers = [
        Mover([(0, 0.25, 0.7), (1, 0.7, 0.65)], (0.14, 0.3), (200, 40, 40)),
        Mover([(0, 0.8, 0.25), (1, 0.3, 0.3)], (0.36, 0.15), (30, 60, 190)),
    ]
    frames = render(
        count, (height, width), movers=movers, view=lambda at: world[:, step * at :][:, :width]
    ).frames
    background = read(decompose(frames, folder / "pan", "--outputs", "masks") / "background.png")
    strip = side_by_side(*frames[[0, count // 2, -1], ..., ::-1])
    gutter = np.full((GUTTER, WIDEST, 3), 255, np.uint8)
    return np.vstack([at_width(strip, WIDEST), gutter, at_width(background, WIDEST)])


def tracks(demo: Path) -> Image:
    """The report's picture of the tracks beside its heat map."""
    return side_by_side(*(read(demo / f"report-files/{kind}01.jpg") for kind in ("tracks", "heat")))


def report(demo: Path) -> Image:
    """The player, with a rectangle drawn on it."""
    with sync_playwright() as playwright:
        chromium = shutil.which("chromium") or shutil.which("google-chrome")
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])
        page = browser.new_page(viewport={"width": 900, "height": 690}, offline=True)
        page.goto((demo / "report.html").as_uri())
        stage = page.locator("#stage")
        page.fill("#frame", "58")
        page.keyboard.press("Enter")
        expect(stage).to_have_attribute("aria-busy", "false")
        stage.drag_to(
            stage, source_position={"x": 13, "y": 13}, target_position={"x": 130, "y": 70}
        )
        page.locator("#areas select").select_option(label="Ignore")
        page.locator("#keys summary").click()
        return cv2.imdecode(np.frombuffer(page.screenshot(), np.uint8), cv2.IMREAD_COLOR)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run("demo", "-o", folder / "demo")
        save("tracks.jpg", tracks(folder / "demo"))
        save("cutout.jpg", cutout(folder))
        save("panorama.jpg", panorama(folder))
        save("report.jpg", report(folder / "demo"))


if __name__ == "__main__":
    main()
