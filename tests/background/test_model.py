"""A `Background` stands alone: fitted on one array, applied to another."""

import subprocess
import sys

import numpy as np

from rpcabg.background.fit import fit_model
from rpcabg.evaluation.synthetic import Mover, render


def planes(frames):
    return np.ascontiguousarray(np.moveaxis(frames, -1, 1))


def test_a_background_fitted_on_one_array_judges_another():
    background = fit_model(planes(render(30, (96, 128)).frames))
    other = render(5, (96, 128), movers=[Mover([(0, 0.3, 0.5)], (0.3, 0.3), (20, 200, 60))])
    for frame, truth in zip(planes(other.frames), other.truth, strict=True):
        appearance, evidence, *_ = background.compare(frame)
        mask = background.masker.mask(evidence)
        assert ((mask > 0) != truth).sum() < 0.05 * truth.sum()
        assert np.abs(background.render(appearance) - other.background.astype(int)).mean() < 1


def test_it_needs_neither_the_pipeline_nor_the_readers():
    code = "import sys, rpcabg.background.fit; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "rpcabg.background.model" in loaded
    assert [name for name in loaded if name.startswith(("rpcabg.pipeline", "rpcabg.media"))] == []
