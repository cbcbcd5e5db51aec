"""The parameters of OpenCV's MOG2, under its own names, as rpcabg's settings."""

import math
import os
from collections.abc import Callable
from typing import Any

import cv2

from rpcabg.errors import OutputError, SettingsError
from rpcabg.settings import values
from rpcabg.settings.table import Settings

NAME = "BackgroundSubtractor.MOG2"
# MOG2's default, which stands for a sensitivity of 1. It is a square, of four deviations.
USUAL_VAR_THRESHOLD, MOST_SENSITIVITY = 16.0, 100.0
# By their keys in MOG2's files, with its defaults. Only the first three have a meaning here.
KEPT: dict[str, Any] = {
    "detectShadows": False,
    "shadowValue": 127,
    "shadowThreshold": 0.5,
    "nmixtures": 5,
    "backgroundRatio": 0.9,
    "varThresholdGen": 9.0,
    "varInit": 15.0,
    "varMin": 4.0,
    "varMax": 75.0,
    "complexityReductionThreshold": 0.05,
}


def _accessors(key: str) -> tuple[Callable[[Any], Any], Callable[..., None]]:
    def get(self: "Mog2Parameters") -> Any:
        return self._parameters[key]

    def set_to(self: "Mog2Parameters", *given: Any, **named: Any) -> None:
        (value,) = (*given, *named.values())  # each setter has a keyword of its own
        self._set(key, value)

    return get, set_to


class Mog2Parameters:
    getHistory, setHistory = _accessors("history")
    getVarThreshold, setVarThreshold = _accessors("varThreshold")
    getDetectShadows, setDetectShadows = _accessors("detectShadows")
    getShadowValue, setShadowValue = _accessors("shadowValue")
    getShadowThreshold, setShadowThreshold = _accessors("shadowThreshold")
    getNMixtures, setNMixtures = _accessors("nmixtures")
    getBackgroundRatio, setBackgroundRatio = _accessors("backgroundRatio")
    getVarThresholdGen, setVarThresholdGen = _accessors("varThresholdGen")
    getVarInit, setVarInit = _accessors("varInit")
    getVarMin, setVarMin = _accessors("varMin")
    getVarMax, setVarMax = _accessors("varMax")
    getComplexityReductionThreshold, setComplexityReductionThreshold = _accessors(
        "complexityReductionThreshold"
    )

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        threshold = USUAL_VAR_THRESHOLD / settings.sensitivity**2
        self._parameters = {"history": settings.window, "varThreshold": threshold, **KEPT}

    def getDefaultName(self) -> str:
        return NAME.replace(".", "_")

    def empty(self) -> bool:
        """Always False, as MOG2's is."""
        return False

    def write(self, fs: Any, name: str = "") -> None:
        """The parameters to a `cv2.FileStorage`, as MOG2 writes them. The model is not written."""
        if name:
            fs.startWriteStruct(name, cv2.FileNode_MAP)
        for key, value in {"format": 3, "name": NAME, **self._parameters}.items():
            fs.write(key, int(value) if isinstance(value, bool) else value)
        if name:
            fs.endWriteStruct()

    def read(self, fn: Any) -> None:
        """The parameters from a `cv2.FileNode` that MOG2 or `write` has filled."""
        if not fn.isMap() or fn.getNode("name").string() != NAME:
            raise SettingsError("the file node does not hold the parameters of MOG2")
        for key in list(self._parameters):
            if not (node := fn.getNode(key)).empty():
                self._set(key, node.real())

    def save(self, filename: str | os.PathLike[str]) -> None:
        storage = cv2.FileStorage(os.fspath(filename), cv2.FILE_STORAGE_WRITE)
        if not storage.isOpened():
            raise OutputError(f"{filename}: cannot be written")
        self.write(storage, self.getDefaultName())
        storage.release()

    def _set(self, key: str, value: Any) -> None:
        kind = type(self._parameters[key])
        try:
            is_switch = kind is bool and not isinstance(value, str)
            parsed = bool(value) if is_switch else kind(values.number(-math.inf)(value))
        except ValueError as error:
            raise SettingsError(f"{key}: {repr(value)[:60]} {error}") from None
        # As in MOG2, a history or a threshold that is not positive asks for the default.
        if key == "history":
            parsed = parsed if parsed > 0 else Settings().window
            self._retune(window=min(max(parsed, 2), 10**9))
        elif key == "varThreshold":
            parsed = parsed if parsed > 0 else USUAL_VAR_THRESHOLD
            self._retune(sensitivity=min((USUAL_VAR_THRESHOLD / parsed) ** 0.5, MOST_SENSITIVITY))
        self._parameters[key] = parsed % 256 if key == "shadowValue" else parsed

    def _retune(self, **changes: float) -> None:
        self._settings = self._settings.updated(changes)
