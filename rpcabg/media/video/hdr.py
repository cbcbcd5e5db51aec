"""Tone mapping: PQ and HLG video to the 8-bit BT.709 that an ordinary screen shows.

The signal becomes linear light, moves to BT.709 primaries, and is compressed by Hable's filmic
curve. The curve acts on each pixel's brightest channel, so hues stay as they are.
"""

from functools import cache

import cv2
import numpy as np

from rpcabg.arrays import Array, Image

PQ, HLG = 16, 18  # the transfer codes of H.273
# Light is counted in ordinary whites of 100 cd/m². Most HDR is mastered to ten of them.
PEAK, PQ_PEAK = 10.0, 100.0
HLG_SYSTEM_GAMMA, DISPLAY_GAMMA = 1.2, 2.4
DEEPEST, BAND_ROWS = 65535, 64
_BT2020_TO_BT709 = np.array(
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]]
)


def tone_mapped(signal: Image, transfer: int, wide_gamut: bool) -> Image:
    """`signal` is 16-bit RGB or grey. It is mapped in bands, since the floats would be large."""
    shown = np.empty(signal.shape, np.uint8)
    for top in range(0, len(signal), BAND_ROWS):
        shown[top : top + BAND_ROWS] = _mapped(signal[top : top + BAND_ROWS], transfer, wide_gamut)
    return shown


def _mapped(signal: Image, transfer: int, wide_gamut: bool) -> Image:
    light = _to_light(transfer).take(signal)
    if light.ndim == 3 and wide_gamut:
        light = cv2.transform(light, _BT2020_TO_BT709)
    channels = cv2.split(light)
    brightest = np.maximum(np.maximum.reduce(channels), np.float32(1e-3))
    gain = _hable(brightest) / (brightest * _hable(PEAK))
    shown = [cv2.multiply(channel, gain, scale=DEEPEST, dtype=cv2.CV_16U) for channel in channels]
    return np.asarray(_to_display().take(cv2.merge(shown)))


def _hable(light: Array | float) -> Array | float:
    return (light * (0.15 * light + 0.05) + 0.004) / (light * (0.15 * light + 0.5) + 0.06) - 1 / 15


@cache
def _to_light(transfer: int) -> Array:
    """The two curves of BT.2100, for each 16-bit value."""
    signal = np.linspace(0, 1, DEEPEST + 1)
    if transfer == PQ:
        root = signal ** (1 / 78.84375)
        ratio = np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)
        return (PQ_PEAK * ratio ** (1 / 0.1593017578125)).astype(np.float32)
    upper = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
    scene = np.where(signal <= 0.5, signal**2 / 3, upper)
    return (PEAK * scene**HLG_SYSTEM_GAMMA).astype(np.float32)


@cache
def _to_display() -> Array:
    return np.rint(255 * np.linspace(0, 1, DEEPEST + 1) ** (1 / DISPLAY_GAMMA)).astype(np.uint8)
