"""Scenery that has only swayed shows values that the background has nearby: its envelope."""

from rpcabg.arrays import Array
from rpcabg.masks.halo import LANES, drop_halo, local_contrast
from rpcabg.masks.regions import FIRST, ROW, STOP
from rpcabg.masks.residual import EDGE, PER_SIGMA, as_byte
from rpcabg.matrix.filters import GROW, SQUARE, filtered
from rpcabg.runtime.intrinsics import prefetch, squared
from rpcabg.runtime.jit import (
    f32,
    greater,
    helper,
    i16,
    i64,
    inlined,
    kernel,
    lesser,
    u8,
    u64,
)

# A candidate is sway if nothing within this many pixels of it lies a sigma outside the envelope.
SWAY_REACH = i64(8)


@kernel
def drop_halo_and_sway(
    a: Array,
    m: Array,
    p: Array,
    place: tuple[int, int],
    scale: float,
    maps: Array,
    envelope: Array,
    unit: float,
    keeps_sway: bool,
) -> tuple[Array, Array]:
    """Returns the `local_contrast`. The first six arguments are a `Residual`."""
    spans, nearby = local_contrast(maps, unit)
    drop_halo(maps, spans, nearby)
    score_beyond_envelope(a, m, p, place, scale, maps, spans, envelope)
    if len(spans) and not keeps_sway:
        drop_sway(maps)
    return spans, nearby


@helper
def score_beyond_envelope(
    a: Array,
    m: Array,
    p: Array,
    place: tuple[int, int],
    scale: float,
    maps: Array,
    spans: Array,
    envelope: Array,
) -> None:
    """Fills in the candidates' envelope score."""
    second, third, colour = u64(len(a) // 2), u64(len(a) - 1), f32(len(a) == 3)
    for span in range(len(spans)):
        _prefetch_span(envelope, place, spans[lesser(span + 2, len(spans) - 1)])
        y = u64(spans[span, ROW])
        score, beyond, is_candidate = maps[0, y], maps[2, y], maps[3, y]
        row, model_row = y * u64(len(score)), u64(place[0] + spans[span, ROW] * place[1])
        for x in range(u64(spans[span, FIRST]), u64(spans[span, STOP])):
            i, j = row + x, model_row + x
            others = beyond_envelope(a, m, p, envelope, second, i, j)
            others += beyond_envelope(a, m, p, envelope, third, i, j)
            total = beyond_envelope(a, m, p, envelope, u64(0), i, j) + colour * others
            beyond[x] = greater(beyond[x], as_byte(total, f32(scale)))
        for x in range(u64(spans[span, FIRST]), u64(spans[span, STOP])):
            beyond[x] = lesser(beyond[x], score[x] if is_candidate[x] else u8(0))


@inlined
def drop_sway(maps: Array) -> None:
    """Or the leaves round an object would be joined to it."""
    score, near = maps[0].reshape(-1), filtered(maps[2], GROW, SWAY_REACH, SQUARE).reshape(-1)
    for i in range(len(score)):
        score[i] *= (near[i] > PER_SIGMA) | (score[i] <= EDGE)


@helper
def _prefetch_span(planes: Array, place: tuple[int, int], span: Array) -> None:
    for c in range(len(planes)):
        row = c * planes.shape[1] + place[0] + span[ROW] * place[1]
        for x in range(span[FIRST], span[STOP] + 2 * LANES - 1, 2 * LANES):
            prefetch(planes, row + x)


@helper
def beyond_envelope(a: Array, m: Array, p: Array, envelope: Array, c: int, i: int, j: int) -> float:
    """The squared sigmas by which a pixel's channel lies outside the envelope."""
    residual, low, high = i16(a[c, i] - m[c, j]), envelope[c, j], envelope[u64(len(a)) + c, j]
    return p[c, j] * squared(f32(i16(residual - lesser(greater(residual, low), high))))
