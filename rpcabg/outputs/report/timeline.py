"""The share of foreground over time, in a bounded number of points."""

MOST_POINTS = 16384


class Timeline:
    """The peak of each of some equal stretches of frames, which double in length as frames come."""

    def __init__(self) -> None:
        self.starts: list[float] = []
        self.peaks: list[float] = []
        self._length, self._frames = 1, 0

    def add(self, time: float, share: float) -> None:
        if self._frames == MOST_POINTS * self._length:
            self.starts = self.starts[::2]
            self.peaks = list(map(max, self.peaks[::2], self.peaks[1::2]))
            self._length *= 2
        if self._frames % self._length == 0:
            self.starts.append(time)
            self.peaks.append(0.0)
        if share > self.peaks[-1]:
            self.peaks[-1] = float(f"{share:.3g}")
        self._frames += 1
