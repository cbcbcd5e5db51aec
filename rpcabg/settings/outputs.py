"""Every name of --outputs: its file, its writer, what it needs, and what memory it takes."""

from dataclasses import dataclass
from typing import Literal

MASKS = "masks/bin#.png"
TABLE_OF = {"line": "crossings", "zone": "zones"}
"""The outputs that these settings add by themselves."""


@dataclass(frozen=True)
class Output:
    file: str
    """With --format mp4. `#` stands for a frame's number, and a final `/` for a folder."""
    writer: str
    """The class in `rpcabg.outputs` that writes that file."""
    picture: str = ""
    """What draws a frame of it: a function of `outputs.pictures`, or a property of a result."""
    prefix: str = ""
    """If it follows --format: how the names of its numbered files begin."""
    needs: Literal["masks", "objects", "drawn objects"] = "masks"
    """All but masks are tracked. The last needs the tracks before the frames pass."""
    live: Literal["in parts", "in one", "no"] = "in parts"
    """An endless run is written in parts, but some files span them all."""
    batched: bool = False
    """Several frames of it are small enough to be drawn in one go."""
    is_summary: bool = False
    """It holds nothing of single frames, so outlines at working size will do."""
    drawn_frames: int = 0
    """Memory: the frames that each thread holds to draw it."""
    encoder_bytes: int = 0
    """Memory: for each pixel, if it is written as a video."""
    fixed_mib: int = 0
    """Memory: whatever the frames' size."""

    @property
    def is_tracked(self) -> bool:
        return self.needs != "masks"


OUTPUTS = {
    "background": Output(
        *("background.mp4", "videos.BackgroundVideo", "background", "bg"),
        batched=True,
        drawn_frames=3,
        encoder_bytes=20,
    ),
    "foreground": Output(
        *("foreground.mp4", "videos.ForegroundVideo", "foreground", "fg"),
        batched=True,
        drawn_frames=2,
        encoder_bytes=16,
    ),
    "masks": Output(MASKS, "writers.MaskFiles", "mask_bytes", batched=True),
    "mask-video": Output(
        "mask.mp4", "videos.MaskVideo", "mask_bytes", drawn_frames=1, encoder_bytes=16
    ),
    "preview": Output(
        *("preview.mp4", "videos.DrawnVideo", "preview"),
        needs="drawn objects",
        drawn_frames=8,
        encoder_bytes=75,
    ),
    "stabilized": Output(
        *("stabilized.mp4", "videos.DrawnVideo", "stabilized", "st"),
        live="no",
        drawn_frames=2,
        encoder_bytes=24,
    ),
    "model": Output("model.npz", "model_writer.ModelWriter", live="no", drawn_frames=18),
    "objects": Output(
        "objects.csv", "activity.SettledTable", needs="objects", batched=True, drawn_frames=1
    ),
    "events": Output(
        *("events.csv", "activity.SettledTable"),
        needs="objects",
        live="in one",
        batched=True,
        is_summary=True,
        drawn_frames=1,
    ),
    "residual": Output(
        "residual.mp4", "videos.DrawnVideo", "residual", "re", drawn_frames=5, encoder_bytes=30
    ),
    "cutout": Output(
        "cutout.mov", "videos.AlphaVideo", "cutout", "cu", drawn_frames=6, encoder_bytes=60
    ),
    "report": Output(
        *("report.html", "report.writer.ReportWriter"),
        needs="objects",
        live="no",
        drawn_frames=2,
        fixed_mib=70,
    ),
    "tracks": Output(
        "tracks.csv", "activity.SettledTable", needs="objects", live="in one", batched=True
    ),
    "mot": Output("mot.txt", "activity.SettledTable", needs="objects", batched=True),
    "clips": Output(
        "clips/",
        "clips.EventClips",
        needs="objects",
        live="in one",
        batched=True,
        drawn_frames=2,
        encoder_bytes=110,
    ),
    "crossings": Output(
        "crossings.csv", "activity.SettledTable", needs="objects", live="in one", batched=True
    ),
    "zones": Output(
        "zones.csv", "activity.SettledTable", needs="objects", live="in one", batched=True
    ),
    "crops": Output(
        "crops/", "crops.Crops", needs="objects", live="in one", batched=True, drawn_frames=1
    ),
}


def file_of(name: str, frame_format: str) -> str:
    """An output's file under this --format, or its pattern of numbered files."""
    output = OUTPUTS[name]
    if frame_format == "stack" and (output.prefix or output.file == MASKS):
        return f"{name}.tif"
    if frame_format != "mp4" and output.prefix:
        return f"{name}/{output.prefix}#.{frame_format}"
    return output.file
