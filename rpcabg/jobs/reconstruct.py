"""Rebuilding a clip from its model file."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from rpcabg.arrays import Image
from rpcabg.errors import OutputError, SettingsError
from rpcabg.media.images.files import write_image
from rpcabg.media.writing.encoder import write_video
from rpcabg.outputs.folder import OutputFolder, replacing_file
from rpcabg.outputs.manifest import Manifest, numbered
from rpcabg.outputs.model_reader import ModelReader
from rpcabg.runtime.progress import Progress

VIDEO_SUFFIXES = (".mp4", ".mkv", ".mov", ".m4v", ".avi")
FRAMES = "frame#.png"


def reconstruct(model: Path, out: Path, overwrite: bool, progress: Progress) -> int:
    """A video, or PNG frames if `out` has no extension. Returns the number of frames."""
    as_folder = not out.suffix or out.is_dir()
    if not as_folder and out.suffix.lower() not in VIDEO_SUFFIXES:
        raise SettingsError(
            f"{out}: give a folder, or a name ending in {', '.join(VIDEO_SUFFIXES)}"
        )
    with closing(ModelReader(model)) as reader:
        if as_folder:
            with OutputFolder(out, Manifest([], [FRAMES]), overwrite, [model]) as folder:
                for frame in reader:
                    path = folder.partial / numbered(FRAMES, frame.number)
                    write_image(
                        path, reader.levels.to_png_depth(frame.image), reader.playback.gamut
                    )
                    folder.manifest.add_number(frame.number)
                    progress(frame.index + 1, reader.count)
                folder.commit("reconstruct", {"input": str(model), "frames": reader.count})
        else:
            if out.exists() and (not overwrite or out.samefile(model)):
                raise OutputError(f"{out}: already exists; --overwrite replaces it")
            with replacing_file(out) as partial:
                write_video(partial, _timed(reader, progress), reader.playback)
        return reader.count


def _timed(reader: ModelReader, progress: Progress) -> Iterator[tuple[Image, float]]:
    for frame in reader:
        yield reader.levels.to_bytes(frame.image), frame.time
        progress(frame.index + 1, reader.count)
