"""Raw traces as an instrument gave them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Waveforms:
    """Sweeps of one channel: volts = codes * volts_per_code + offset_v at t0_s + i * dt_s."""

    codes: np.ndarray  # sweeps x points, C order, native byte order: 8- or 16-bit integers, or floats
    t0_s: float
    dt_s: float
    volts_per_code: float = 1.0
    offset_v: float = 0.0
    clip_low: float | None = None  # this code and those below it are clipped
    clip_high: float | None = None  # this code and those above it are clipped
    hole: float | None = None  # the code of a sample that was never acquired

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def times_s(self) -> NDArray[np.float64]:
        """The time of each sample, from the trigger."""
        return self.t0_s + self.dt_s * np.arange(self.codes.shape[1], dtype=np.float64)

    @property
    def volts(self) -> NDArray[np.float64]:
        """Holes read as NaN."""
        volts = self.codes.astype(np.float64) * self.volts_per_code + self.offset_v
        if self.hole is not None:
            volts[self.codes == self.hole] = np.nan
        return volts

    def rows(self, start: int, stop: int) -> "Waveforms":
        """The same with only some of the sweeps."""
        return replace(self, codes=self.codes[start:stop])
