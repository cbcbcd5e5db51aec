"""All that a run reads: it must not be overwritten, and a change in it outdates the result."""

import hashlib
from pathlib import Path

from rpcabg.errors import InputError, SettingsError
from rpcabg.media.recording import Recording, find_recording
from rpcabg.outputs.manifest import RECORD
from rpcabg.settings.areas import AREA_KEYS
from rpcabg.settings.config import named_files, with_files
from rpcabg.settings.outputs import TABLE_OF
from rpcabg.settings.table import LIVE_KEYS, Settings


def check_tables(settings: Settings) -> None:
    """Settings that no output would show are a slip."""
    for key, table in TABLE_OF.items():
        if table in settings.outputs and not getattr(settings, key):
            raise SettingsError(f"--outputs: {table} needs a --{key}")
    if settings.bin and not settings.zone:
        raise SettingsError("--bin: splits the table of zones, so it needs a --zone")


def other_inputs(settings: Settings) -> list[Path]:
    """The places of --background and of areas given as images. Raises if one is missing."""
    found = _other_recordings(settings)
    return [
        *(path for _, path in named_files(settings)),
        *(place for one in found for place in one.places),
    ]


def fingerprint(recording: Recording, settings: Settings) -> str:
    """Changes with the inputs' names, sizes and dates, and with the settings that matter."""
    no_effect: dict[str, bool | None] = dict.fromkeys(
        ("overwrite", "quiet", "strict", "json", *LIVE_KEYS), False
    )
    no_effect |= dict.fromkeys(("threads", "memory"))
    shaping = with_files(settings.updated(no_effect), lambda _: Path("file"))
    digest = hashlib.sha256(ascii(shaping.as_mapping()).encode())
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
