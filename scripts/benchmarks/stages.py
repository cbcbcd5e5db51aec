"""The time of each stage of a run from memory, on one thread."""

import cProfile
import pstats
from pathlib import Path
from typing import Any

from benchmarks.common import drain, load, our_masks
from benchmarks.footage import Rows

# Each stage's functions, as file and name. An indented one is part of the one above, and the steps
# to a mask include what the fit spends in them.
STAGES = {
    "The camera and cuts": ["planning._camera", "shots.shot_starts"],
    "The fit": ["fit.fit_model"],
    "· the still start": ["still.still_background"],
    "· finding the samples' objects and noise": ["start._surveyed"],
    "· the solver's loop": ["loop.alternate"],
    "Shrinking": ["context.planes_of"],
    "Dropouts": ["engine.rows_with_scene"],
    "Light": ["light.fit_light", "light.take_off"],
    "The gate": ["masker._changed"],
    "The S step": ["masker.candidates"],
    "Halos and sway": ["sway.drop_halo_and_sway"],
    "Shadows": ["masker._drop_shadows"],
    "Shapes": ["masker.mask"],
    "Outlines at full size": ["engine.at_full_size"],
    "Weak regions": ["engine._linked", "engine._result"],
    "The checks": ["of_masks.add"],
    "All": ["common.drain"],
}


def stages(video: Path, methods: tuple[str, ...]) -> Rows:
    frames, seconds = load(video)[1], []
    for method in methods:
        drain(our_masks(frames[:100], method=method))
        with cProfile.Profile() as profile:
            drain(our_masks(frames, method=method, threads=1))
        measured: Any = pstats.Stats(profile)
        seconds.append({f"{Path(k[0]).stem}.{k[2]}": v[3] for k, v in measured.stats.items()})
    for stage, functions in STAGES.items():
        yield [stage, *(1000 * sum(own[name] for name in functions) for own in seconds)]
