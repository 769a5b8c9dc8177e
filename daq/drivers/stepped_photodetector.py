"""A power meter that is read once at each step of the laser. Its traces are in watts, not volts."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from daq.drivers.blocks import OUT_OF_STEP
from daq.drivers.control import Control
from daq.drivers.links import replies_within
from daq.drivers.protocol import Connection, Setup
from daq.drivers.scpi import Scpi
from daq.waveforms import Waveforms

_OVER_RANGE, _NOT_A_NUMBER = 9e37, 9.905e37  # SCPI writes these as 9.9e37 and 9.91e37
_POWER, _TUNABLE = 1, 32  # flags of a sensor: it measures power; its wavelength can be set
_SAMPLE_S = 0.003  # what each of the averages takes on a PM100D
_LOCK_POLL_S = 0.05
_laser_locks: dict[str, threading.Lock] = {}  # meters that share a laser take turns


class SteppedPhotodetector:
    description = "Thorlabs PM100-style power meters, read while a command of yours steps the laser"
    checked_against = "its emulator, which ThorlabsPM100 also reads; no hardware"

    def __init__(self, setup: Setup) -> None:
        setup.refuse_keys("options", "range_v", "trigger_channel")
        if setup.instrument.stepping is None:
            raise setup.refuse("it needs a stepping table, which says how to tune the laser")
        if set(setup.instrument.channels) != {1}:
            raise setup.refuse(f"channels = {sorted(setup.instrument.channels)}; a meter has only channel 1")
        self._setup = setup
        self._stepping = setup.instrument.stepping
        self._scpi: Scpi | None = None

    def connect(self) -> Connection:
        """Identify the meter and its sensor, set them up, and see that the laser answers."""
        scpi = self._scpi = Scpi(self._setup.instrument.name, self._setup.open)
        identity = scpi.identify(self._setup.timeout_s)
        if ",PM" not in identity.upper() and not self._setup.instrument.model:
            cause = "the bench file has the wrong driver or address; for a compatible meter, give its model"
            raise scpi.error("*IDN?", f"it is {identity!r}, not a PM100-style meter", cause)
        scpi.write("*CLS")
        scpi.read_errors = scpi.error_queue
        sensor = scpi.query("SYSTem:SENSor:IDN?")
        if sensor.lower().lstrip('"').startswith("no sensor"):
            raise scpi.error("SYSTem:SENSor:IDN?", "it has no sensor", "the sensor is unplugged")
        flags = int(word) if (word := sensor.rpartition(",")[2].strip()).isdecimal() else _POWER | _TUNABLE
        if not flags & _POWER:
            raise scpi.error("SYSTem:SENSor:IDN?", f"{sensor[:60]!r} measures no power", "it is for pulses")
        if flags & _TUNABLE:
            scpi.set("SENSe:CORRection:WAVelength", self._stepping.wavelength_nm, within=1)
        scpi.set("SENSe:AVERage:COUNt", self._stepping.averages)
        scpi.set("SENSe:POWer:DC:UNIT", "W")
        scpi.set("SENSe:POWer:DC:RANGe:AUTO", "ON")
        # Delta mode subtracts a stored reading, and the 15 Hz filter makes each step lag behind the laser.
        scpi.prefer("SENSe:POWer:DC:REFerence:STATe OFF", "INPut:PDIode:FILTer:LPASs:STATe OFF")
        scpi.write("CONFigure:POWer", *self._setup.instrument.setup_commands)
        scpi.check_errors()
        with self._laser() as laser:
            laser.probe()
        return Connection(identity, 1, "READ?", triggered=False)

    def arm(self, sweeps: int) -> bool:
        """There is nothing to arm: fetch() makes the sweep."""
        return True

    def finished(self) -> bool:
        """Always, since fetch() makes the sweep."""
        return True

    def fetch(self) -> dict[int, Waveforms]:
        """Step the laser through one sweep, and read the meter at each step."""
        assert self._scpi is not None
        steps = np.linspace(self._stepping.start, self._stepping.stop, self._setup.instrument.points)
        with self._laser() as laser:
            watts = np.array([[self._measure(self._scpi, laser, float(step)) for step in steps]])
        self._scpi.check_errors()
        watts[abs(watts) >= _NOT_A_NUMBER] = np.nan
        over_range = abs(watts) >= _OVER_RANGE
        # Kept just above the other readings, so that the trace can still be plotted.
        ceiling = np.float32(2 * np.max(abs(watts), initial=1e-30, where=abs(watts) < _OVER_RANGE))
        watts[over_range] = ceiling
        dt_s = self._setup.duration_s / (len(steps) - 1)
        return {1: Waveforms(watts.astype(np.float32), 0.0, dt_s, clip_high=float(ceiling))}

    def close(self) -> None:
        """Close the link. This never raises."""
        if self._scpi is not None:
            self._scpi.close()

    def _measure(self, scpi: Scpi, laser: Control, step: float) -> float:
        laser.send(self._stepping.command, step)
        laser.confirm(self._setup.timeout_s, self._setup.cancelled, step)
        if self._setup.cancelled.wait(self._stepping.settle_s):
            raise scpi.error("READ?", "the sweep was abandoned", "the run is stopping")
        with replies_within(self._setup.timeout_s + self._stepping.averages * _SAMPLE_S):
            reply = scpi.query("READ?")
        try:
            return float(reply)
        except ValueError:
            raise scpi.error("READ?", f"the reply {reply[:60]!r} is no number", OUT_OF_STEP) from None

    @contextmanager
    def _laser(self) -> Iterator[Control]:
        name = f"{self._setup.instrument.name}.stepping"
        lock = _laser_locks.setdefault(self._stepping.resource, threading.Lock())
        while not lock.acquire(timeout=_LOCK_POLL_S):
            if self._setup.cancelled.is_set():
                raise self._setup.error("READ?", "the sweep was abandoned", "the run is stopping")
        try:
            with closing(Control(name, self._stepping, self._setup.open)) as laser:
                yield laser
        finally:
            lock.release()
