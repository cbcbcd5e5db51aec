"""What one would write with OpenCV alone: VIDEO to PNG masks in OUT."""

import sys
from pathlib import Path

import cv2


def main(video: str, out: str) -> None:
    capture, subtractor, number = cv2.VideoCapture(video), cv2.createBackgroundSubtractorMOG2(), 0
    while (frame := capture.read()[1]) is not None:
        number += 1
        cv2.imwrite(str(Path(out, f"bin{number:06d}.png")), subtractor.apply(frame))


if __name__ == "__main__":
    main(*sys.argv[1:])
