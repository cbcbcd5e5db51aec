"""Fitting the backgrounds of a clip's views, from the samples that were planned for them."""

from dataclasses import replace

from rpcabg.background.fit import fit_model
from rpcabg.background.samples import Hints, Originals
from rpcabg.pipeline.clip.context import Context
from rpcabg.pipeline.view import FittedView, Samples, View
from rpcabg.runtime.parallel import Workers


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
    positions = samples.positions
    originals = Originals(
        context.grid, context.clip.levels, samples.pictures, context.budget.picture_values
    )
    hints = replace(hints, span=positions[-1] - positions[0] + 1)
    background = fit_model(
        samples.columns.pixels, samples.camera, context.settings, originals, context.workers, hints
    )
    return FittedView(number, view, background, {at: j for j, at in enumerate(positions)})
