from pathlib import Path
from typing import Any

import click

from rpcabg.cli import console, options


@options.command(
    "reconstruct",
    epilog=options.example(
        "rpcabg decompose in.mp4 -o result --method svdfree --kappa 15% --outputs model",
        "rpcabg reconstruct result/model.npz -o rebuilt.mp4",
    ),
)
@click.argument("model", type=options.PATH)
@options.out_option(
    "A video file; without an extension, a folder of PNG frames.", required=True, is_folder=False
)
@options.setting_options(["overwrite", "quiet"], config=False)
def command(model: Path, out: Path, **flags: Any) -> None:
    """Rebuild a clip from a model's background and foreground."""
    settings = options.settings_from(flags)
    from rpcabg.jobs.reconstruct import reconstruct

    with console.progress_bar(settings.quiet) as progress:
        model = model / "model.npz" if model.is_dir() else model
        frames = reconstruct(model, out, settings.overwrite, progress)
    if not settings.quiet:
        console.say(f"Wrote {frames} frames to {out}")
