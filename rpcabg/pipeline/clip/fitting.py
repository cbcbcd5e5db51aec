"""Fitting the backgrounds of a clip's views, from the samples that were planned for them."""

from dataclasses import replace

import numpy as np

from rpcabg.arrays import spread
from rpcabg.background.camera import Still, Travelling
from rpcabg.background.fit import fit_model
from rpcabg.background.samples import Hints, Originals
from rpcabg.masks.obvious import OBVIOUS
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.median import median
from rpcabg.matrix.planes import distance
from rpcabg.pipeline.clip.context import Context
from rpcabg.pipeline.view import FittedView, Samples, View
from rpcabg.runtime.parallel import Workers
from rpcabg.solvers.registry import traits_of

ENOUGH_TO_HALVE = 48
# A scene is crowded if this share of the samples differs obviously from their median.
CROWDED = 0.03


def fit_views(
    first: int, group: list[tuple[View, Samples]], context: Context, hints: Hints
) -> list[FittedView]:
    """They are numbered from `first`. One view uses all threads, and several use one each."""
    if len(group) == 1:
        return [_fit_view(first, *group[0], context, hints)]
    alone = replace(context, workers=Workers())
    return context.workers.map(
        lambda at: _fit_view(first + at, *group[at], alone, hints), range(len(group))
    )


def _fit_view(
    number: int, view: View, samples: Samples, context: Context, hints: Hints
) -> FittedView:
    settings, count = context.settings, len(samples.positions)
    is_quick = traits_of(settings.method).is_quick and settings.init == "still"
    is_quick &= count >= ENOUGH_TO_HALVE and not isinstance(samples.camera, Travelling)
    # Only a crowd, and light that changes, need them all.
    if is_quick and not _is_crowded(samples):
        half = _thinned(samples, {*samples.pictures, *spread(count, count // 2)})
        fitted = _fit_samples(number, view, half, context, replace(hints, rank_one_only=True))
        if not fitted.background.wants_rank:
            return fitted
        del half, fitted
    return _fit_samples(number, view, samples, context, hints)


def _is_crowded(samples: Samples) -> bool:
    drawn = np.ascontiguousarray(samples.columns.pixels[::4, :, ::8, ::8])
    usual = median(Columns(drawn))
    return bool(np.mean([distance(own, usual) > OBVIOUS for own in drawn]) > CROWDED)


def _thinned(samples: Samples, chosen: set[int]) -> Samples:
    kept, camera = sorted(chosen), samples.camera
    return Samples(
        [samples.positions[old] for old in kept],
        replace(samples.columns, pixels=samples.columns.pixels[kept]),
        {kept.index(old): picture for old, picture in samples.pictures.items()},
        camera
        if isinstance(camera, Still)
        else replace(camera, transforms=camera.transforms[kept]),
    )


def _fit_samples(
    number: int, view: View, samples: Samples, context: Context, hints: Hints
) -> FittedView:
    positions = samples.positions
    originals = Originals(
        context.grid, context.clip.levels, samples.pictures, context.budget.picture_values
    )
    hints = replace(hints, span=positions[-1] - positions[0] + 1)
    background = fit_model(
        samples.columns.pixels, samples.camera, context.settings, originals, context.workers, hints
    )
    return FittedView(number, view, background, {at: j for j, at in enumerate(positions)})
