"""Which files a recording consists of, from what the user named: files, folders or patterns.

A name that exists is always taken as it is. Only one that does not may be a pattern.
"""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

from rpcabg.errors import InputError
from rpcabg.media.images.files import IMAGE_SUFFIXES, TIFF_SUFFIXES, reading
from rpcabg.media.images.npy import NPY, holds_frames
from rpcabg.media.images.sets import COMPANION, files_of_set
from rpcabg.media.images.tiff import holds_several, open_tiff
from rpcabg.media.names import frame_files, natural_order, number_in, visible_files
from rpcabg.media.streams.address import is_address, scrubbed

Name: TypeAlias = str | os.PathLike[str]

VIDEO_SUFFIXES = (
    *(".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".mts", ".m2ts", ".ts"),
    *(".wmv", ".asf", ".flv", ".3gp", ".ogv", ".mxf", ".vob", ".dv", ".dav", ".gif", ".y4m"),
    *(".264", ".h264", ".265", ".h265", ".hevc", ".mjpg", ".mjpeg"),
)
_COUNTER = re.compile(r"%(\d{0,2})d")
_AXIS = re.compile(r"(?<![a-z])(channel|ch|position|pos)_?(\d+)")
_WILDCARD = re.compile(r"[*?[]")


@dataclass
class Recording:
    name: str
    files: list[Path]
    are_frames: bool
    """Each file is one picture. Otherwise each is a video or a stack."""
    folders: list[Path]
    """Those that were given, and whose videos or stacks are read."""
    warnings: list[str] = field(default_factory=list)
    named: list[Path] = field(default_factory=list)
    """If the files are a microscope's set: those of them that were given."""

    @property
    def is_joined(self) -> bool:
        return len(self.files) > 1 and not self.are_frames

    @property
    def places(self) -> list[Path]:
        """Where no result may be written. A sequence folder, with frames in input/, is not one."""
        if self.are_frames:
            return list({file.parent for file in self.files})
        return self.files + self.folders


def find_recording(footage: Name | Sequence[Name]) -> Recording:
    given = [Path(footage)] if isinstance(footage, str | os.PathLike) else list(map(Path, footage))
    if not given:
        raise InputError("the list of inputs is empty")
    name = str(given[0]) + f" and {len(given) - 1} more" * (len(given) > 1)
    named = [match for path in given for match in _expanded(path)]
    paths, warnings = sorted(named, key=_path_order), []
    # A shell sorts by the alphabet, which is no choice of the user's.
    if named not in (paths, sorted(named), sorted(named, key=lambda path: str(path).casefold())):
        warnings.append(f"the inputs are taken in natural order, beginning with {paths[0]}")
    files: list[Path] = []
    for path in paths:
        files += _files_in(path, warnings) if path.is_dir() else [_readable(path)]
    if len(paths) > 1:
        file, times = Counter(map(os.path.abspath, files)).most_common(1)[0]
        if times > 1:
            raise InputError(f"{file}: is among the inputs more than once")
    folders = [path for path in paths if path.is_dir()]
    if whole := _set_among(files):
        return Recording(name, whole, False, folders, warnings, named=files)
    numbered = {found.group(1, 2) for file in files for found in _AXIS.finditer(file.stem.lower())}
    for axis, count in Counter(axis for axis, _ in numbered).items():
        if count > 1:
            warnings.append(
                f"{name}: the names differ in '{axis}', but the files are read as one recording; "
                "a pattern takes one channel or position"
            )
    is_lone_file = files == paths and len(files) == 1
    return Recording(name, files, not is_lone_file and _are_frames(files), folders, warnings)


def is_stack(path: Path) -> bool:
    """A TIFF or .npy file that holds several frames."""
    if path.suffix.lower() == NPY:
        return holds_frames(path, least=2)
    if path.suffix.lower() not in TIFF_SUFFIXES:
        return False
    try:
        with open_tiff(path) as file:
            return holds_several(file)
    except Exception:  # whoever reads it as a frame reports the damage
        return False


def frames_beside(videos: list[Path], pictures: list[Path]) -> list[Path]:
    """Beside videos, pictures are frames only if they are numbered, and not the videos' posters."""
    posters = {video.stem for video in videos}
    return [path for path in pictures if path.stem not in posters and number_in(path) is not None]


def _set_among(files: list[Path]) -> list[Path]:
    """All the files of the microscope set that these belong to, if they do."""
    tiffs = [file for file in files if file.suffix.lower() in (*TIFF_SUFFIXES, COMPANION)]
    for path in dict.fromkeys(tiffs[:1] + tiffs[len(tiffs) // 2 :][:1] + tiffs[-1:]):
        with reading(f"{path}: cannot be read as a TIFF"):
            whole = files_of_set(path)
        if len(whole) > 1:
            if strangers := sorted(set(files) - {*whole, *path.parent.glob(f"*{COMPANION}")}):
                raise InputError(
                    f"{strangers[0]}: is not of the same recording as {path.name}; "
                    "name one file, and the rest of its set is read with it"
                )
            return [file for file in whole if file.is_file()]
    return []


def _are_frames(files: list[Path]) -> bool:
    """A stack among frames is refused when its turn comes."""
    pictures = [file for file in files if file.suffix.lower() in IMAGE_SUFFIXES]
    if len(pictures) == len(files):
        return not all(map(is_stack, files[:-1] or files))
    if odd := [file for file in pictures if file.suffix.lower() not in TIFF_SUFFIXES]:
        other = next(file for file in files if file.suffix.lower() not in IMAGE_SUFFIXES)
        raise InputError(f"{other}: is not an image, so it cannot be joined to {odd[0]}")
    return False


def _files_in(folder: Path, warnings: list[str]) -> list[Path]:
    if (folder / "Full resolution").is_dir():  # NDTiff 2
        folder /= "Full resolution"
    pictures = frame_files(folder)
    if pictures and pictures[0].parent != folder:
        return pictures
    if pictures == [folder / "background.png"] and (folder / "run.json").is_file():
        raise InputError(f"{folder}: is a result, not a recording; name a file or folder in it")
    videos = visible_files(folder, VIDEO_SUFFIXES)
    tiffs = [path for path in pictures if path.suffix.lower() in TIFF_SUFFIXES]
    # Only the last file of a split stack may be left with a single frame.
    stacks = tiffs if tiffs and all(map(is_stack, tiffs[:-1] or tiffs)) else []
    parts = stacks or videos
    if not parts and len(pictures) < 2:
        parts = [path for path in visible_files(folder, (NPY,)) if holds_frames(path, least=1)]
    stems = {part.stem for part in parts}
    loose = [path for path in pictures if path.stem not in stems]
    # A picture or two beside the parts is a snapshot or a region of interest.
    if not parts or len(frames_beside(parts, pictures)) > 1 or len(loose) > len(parts) + 1:
        if not pictures:
            raise InputError(f"{folder}: no images, videos or stacks in this folder")
        parts, kind = pictures, "images"
    else:
        parts, kind = list(map(_readable, parts)), "stacks" if stacks else ""
    if kind and len(videos) > 1:
        warnings.append(
            f"{folder}: its {kind} are read, not its {len(videos)} videos; "
            f"for those, give {folder / '*'}{videos[0].suffix}"
        )
    return parts


def _expanded(path: Path) -> list[Path]:
    if os.path.lexists(path):
        return [path]
    if is_address(str(path)):
        shown = scrubbed(str(path), [str(path)])
        raise InputError(f"{shown}: no such file; only 'rpcabg live' opens a network address")
    if counter := _COUNTER.search(path.name):
        before, after = map(re.escape, (path.name[: counter.start()], path.name[counter.end() :]))
        alike = re.compile(rf"{before}\d{{{int(counter[1] or 1)},}}{after}")
        beside = path.parent.iterdir() if path.parent.is_dir() else ()
        found = [file for file in beside if alike.fullmatch(file.name)]
    elif _WILDCARD.search(str(path)):
        # Brackets in the name of a folder that exists are no wildcards.
        root = next((parent for parent in path.parents if os.path.lexists(parent)), Path())
        pattern = str(path.relative_to(root))
        matches = glob.glob(pattern, root_dir=root, recursive=True)  # noqa: PTH207 - skips hidden
        found = [root / match for match in matches]
    else:
        raise InputError(f"{path}: no such file or folder")
    if not found:
        raise InputError(f"{path}: no such file, and none matches it as a pattern")
    return sorted(found, key=_path_order)


def _path_order(path: Path) -> list[tuple[list[int | str], str]]:
    *folders, name = path.absolute().parts
    # With a suffix added, all of a folder's name counts as its stem.
    return [*(natural_order(Path(f"{folder}.d")) for folder in folders), natural_order(Path(name))]


def _readable(path: Path) -> Path:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_file():
        raise InputError(f"{path}: not a regular file; it is read twice. 'rpcabg live' takes pipes")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path}: permission denied")
    if not path.stat().st_size:
        raise InputError(f"{path}: the file is empty")
    return path
