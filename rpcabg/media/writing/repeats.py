"""Repeating a picture in an H.264 stream without asking the encoder.

x264 spends milliseconds on finding that an HD frame has not changed. The answer is always the same
few bytes: a P slice that skips every macroblock (H.264, 7.3.3 and 7.3.4). It leaves the decoder's
reference picture as it was, so x264's next frame still fits, once it is given the next number.
"""

import math

from rpcabg.arrays import Shape

X264_PARAMS = "cabac=0:ref=1:bframes=0:weightp=0:scenecut=0:keyint=infinite"
"""They fix the layout of a slice: plain codes, one reference, no order count and no weights.
Keyframes come only where they are asked for."""
# The width of frame_num, which x264 derives from the number of references.
NUMBER_BITS = 4
MACROBLOCK = 16
START = b"\0\0\1"
# In the first byte of a unit: its type, that of any slice but a keyframe's, and "is a reference".
TYPE_BITS, SLICE, REFERENCE = 0x1F, 1, 0x40
ALL_P = 5
# A slice's frame_num lies within this many bytes, at any frame size.
HEAD_BYTES = 8


def repeat(shape: Shape, number: int) -> bytes:
    """The `number`-th frame after a keyframe, showing the same as the one before it."""
    blocks = math.ceil(shape[0] / MACROBLOCK) * math.ceil(shape[1] / MACROBLOCK)
    fields = (
        _golomb(0),  # first_mb_in_slice
        _golomb(ALL_P),  # slice_type
        _golomb(0),  # pic_parameter_set_id
        _frame_num(number),
        "000",  # the list of references is neither resized, reordered nor marked
        _golomb(0),  # slice_qp_delta
        _golomb(1),  # disable_deblocking_filter_idc
        _golomb(blocks),  # mb_skip_run
        "1",  # rbsp_stop_one_bit
    )
    return START + bytes([REFERENCE | SLICE]) + _packed("".join(fields))


def renumbered(frame: bytes, number: int) -> bytes:
    """One of x264's frames, made the `number`-th after a keyframe."""
    units = frame.split(START)
    for index, unit in enumerate(units):
        if unit and unit[0] & TYPE_BITS == SLICE:
            bits, place = "".join(f"{byte:08b}" for byte in unit[1:HEAD_BYTES]), 0
            for _ in range(3):  # the codes before frame_num, as in `repeat`
                place += 2 * (bits.index("1", place) - place) + 1
            bits = bits[:place] + _frame_num(number) + bits[place + NUMBER_BITS :]
            units[index] = unit[:1] + _packed(bits) + unit[HEAD_BYTES:]
    return START.join(units)


def _golomb(value: int) -> str:
    digits = f"{value + 1:b}"
    return "0" * (len(digits) - 1) + digits


def _frame_num(number: int) -> str:
    return f"{number % 2**NUMBER_BITS:0{NUMBER_BITS}b}"


def _packed(bits: str) -> bytes:
    size = math.ceil(len(bits) / 8)
    return int(bits.ljust(8 * size, "0"), 2).to_bytes(size)
