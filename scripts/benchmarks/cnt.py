"""The seconds that OpenCV's CNT takes for the frames in an .npy file.

It is in opencv-contrib, which cannot be installed beside plain OpenCV. So another Python runs this.
"""

import sys
import time
from typing import Any

import cv2
import numpy as np

if __name__ == "__main__":
    contrib: Any = cv2
    frames, subtractor = np.load(sys.argv[1]), contrib.bgsegm.createBackgroundSubtractorCNT()
    began = time.perf_counter()
    for frame in frames:
        subtractor.apply(frame)
    print(time.perf_counter() - began)
