"""All that a run reads: it must not be overwritten, and a change in it outdates the result."""

import hashlib
from pathlib import Path

from rpcabg.errors import InputError
from rpcabg.media.recording import Recording, find_recording
from rpcabg.outputs.manifest import RECORD
from rpcabg.settings.areas import is_file
from rpcabg.settings.config import named_files
from rpcabg.settings.table import AREA_KEYS, FILE_KEYS, Settings


def other_inputs(settings: Settings) -> list[Path]:
    """The places of --roi, --ignore and --background. Raises if one is missing."""
    found = _other_recordings(settings)
    return [
        *(path for _, path in named_files(settings)),
        *(place for one in found for place in one.places),
    ]


def fingerprint(recording: Recording, settings: Settings) -> str:
    """Changes with the inputs' names, sizes and dates, and with the settings that matter."""
    no_effect = {"threads": None, "memory": None, "overwrite": False, "quiet": False}
    shaping = settings.updated(no_effect | dict.fromkeys(FILE_KEYS))
    shapes = [[a for a in getattr(settings, key) or () if not is_file(a)] for key in AREA_KEYS]
    keys = [key for key, _ in named_files(settings)]
    digest = hashlib.sha256(ascii((shaping.as_mapping(), keys, shapes)).encode())
    for path in (file for one in (recording, *_other_recordings(settings)) for file in one.files):
        status = path.stat()
        digest.update(ascii((path.name, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()[:32]


def _other_recordings(settings: Settings) -> list[Recording]:
    found = []
    for key, path in named_files(settings):
        if key in AREA_KEYS and path.is_dir():
            raise InputError(f"{path}: is a folder, but --{key} takes an image")
        is_result = (path / RECORD).is_file() and (path / "background.png").is_file()
        found.append(find_recording(path / "background.png" if is_result else path))
    return found
