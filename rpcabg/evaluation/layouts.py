"""Finding the footage under a folder, and the truth that belongs to it."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from rpcabg.errors import InputError
from rpcabg.media.images.npy import NPY
from rpcabg.media.names import frame_files, image_files, is_truth, natural_order
from rpcabg.media.recording import VIDEO_SUFFIXES, frames_beside, is_stack
from rpcabg.outputs.manifest import recorded_files

TRUTH_FOLDERS = ("groundtruth", "ground_truth", "ground-truth", "gt", "truth", "annotations")


@dataclass(frozen=True)
class Sequence:
    name: str
    """Its path under the root, with `/`; results mirror it."""
    footage: Path
    truth: Path | None


def truth_folder(sequence: Path) -> Path | None:
    """The folder that holds a sequence's truth masks, by the layouts we know."""
    if not sequence.is_dir():
        return None
    parts = sequence.absolute().parts
    if "JPEGImages" in parts[-3:-1]:
        at = len(parts) - 1 - parts[::-1].index("JPEGImages")
        annotations = Path(*parts[:at], "Annotations", *parts[at + 1 :])
        return annotations if annotations.is_dir() else None
    if any(map(is_truth, image_files(sequence))):
        return sequence
    home = sequence.absolute().parent if sequence.name == "input" else sequence
    named = (path for path in sorted(home.iterdir()) if path.name.lower() in TRUTH_FOLDERS)
    return next((path for path in named if path.is_dir() and image_files(path)), None)


def find_sequences(
    root: Path, skip: Path | None = None, reserved: tuple[str, ...] = ()
) -> list[Sequence]:
    """Videos, stacks and frame folders; never truth, results, or anything under `skip`.

    No name begins with one of the `reserved` ones.
    """
    if not root.is_dir():
        raise InputError(f"{root}: no such folder")
    found = list(_walk(root, {skip.resolve()} - {root.resolve()} if skip else set()))
    paths = [
        path.relative_to(root) if path != root else Path(root.resolve().name) for path in found
    ]
    short = [p if f.is_dir() else p.with_suffix("") for f, p in zip(found, paths, strict=True)]
    # Compared without case, as some file systems do.
    taken = Counter(str(name).casefold() for name in short)
    taken.update({str(parent).casefold() for path in paths for parent in path.parents})
    taken.update(reserved)
    sequences, used = [], set()
    for footage, path, name in zip(found, paths, short, strict=True):
        text = (name if taken[str(name).casefold()] == 1 else path).as_posix()
        top, slash, rest = text.partition("/")
        text = top + "_" * (top.casefold() in reserved) + slash + rest
        while text.casefold() in used:
            text += "_"
        used.add(text.casefold())
        sequences.append(Sequence(text, footage, truth_folder(footage)))
    return sequences


def _walk(folder: Path, visited: set[Path]) -> Iterator[Path]:
    if folder.resolve() in visited:
        return
    visited.add(folder.resolve())
    if not os.access(folder, os.R_OK | os.X_OK):
        yield folder  # its job fails and says why
        return
    results = recorded_files(folder)
    ours = {name.partition("/")[0] for name in results.names + results.patterns} if results else ()
    entries = [p for p in folder.iterdir() if not p.name.startswith(".") and p.name not in ours]
    entries.sort(key=natural_order)
    frames = [path for path in frame_files(folder) if path.name not in ours]
    if frames and frames[0].parent != folder:
        yield folder
        return
    stacks = list(filter(is_stack, frames)) if any(map(is_stack, frames[:1] + frames[-1:])) else []
    videos = [p for p in entries if p.suffix.lower() in VIDEO_SUFFIXES and not p.is_dir()] + stacks
    yield from videos
    yield from (path for path in entries if path.suffix.lower() == NPY and is_stack(path))
    stills = frames_beside(videos, frames) if videos else frames
    if len(stills) > 1 and not stacks:
        yield folder
    for entry in entries:
        if entry.is_dir() and entry.name.lower() not in (*TRUTH_FOLDERS, "masks", "__macosx"):
            yield from _walk(entry, visited)
