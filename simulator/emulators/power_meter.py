"""A Thorlabs PM100 power meter behind a cell, with the laser that is stepped across its line."""

from typing import Any

import numpy as np

from simulator.emulators.controls import LaserEmulator
from simulator.emulators.scpi import ScpiDevice, command
from simulator.emulators.values import Choice, Count, Flag, Number, Value

WATTS_PER_VOLT = 1e-3
_SAMPLE_S = 0.003
_REFERENCE_W = 4e-4


class PowerMeterEmulator(ScpiDevice):
    default_model = "PM100D"
    models = r"PM\d+\w*"
    identity_format = "Thorlabs,{model},EMULATED,2.7.0"
    timing_headers = ("SENSe:AVERage:COUNt",)
    possible_faults = frozenset(
        {"late-reply", "double-terminator", "ignored-setting", "clipping", "holes", "disconnect", "reboot"}
    )

    laser: LaserEmulator | None = None

    def define_settings(self) -> dict[str, Value]:
        return {
            "SENSe:CORRection:WAVelength": Number(633.0, 400, 1100),
            "SENSe:AVERage:COUNt": Count(100, 1, 10_000),
            "SENSe:POWer:DC:UNIT": Choice("W", "DBM"),
            "SENSe:POWer:DC:RANGe:AUTO": Flag(),
            "SENSe:POWer:DC:REFerence:STATe": Flag(),
            "INPut:PDIode:FILTer:LPASs:STATe": Flag(),
        }

    def factory_settings(self) -> dict[str, Any]:
        return {"INPut:PDIode:FILTer:LPASs:STATe": True}

    def left_by_a_user(self) -> dict[str, Any]:
        return {"SENSe:POWer:DC:UNIT": "DBM", "SENSe:POWer:DC:REFerence:STATe": True}

    def reset(self) -> None:
        super().reset()
        self._last_step = self.settings.points

    @command("SYSTem:SENSor:IDN?")
    def _sensor(self) -> str:
        return "S120C,000000,01-Jan-2020,1,18,289"

    @command("CONFigure:POWer")
    def _configure(self) -> None:
        self._last_step = self.settings.points

    @command("READ?", "MEASure:POWer?")
    def _read(self) -> bytes:
        step = self._step()
        if step <= self._last_step:
            self._begin_sweep()
        self._last_step = step
        self.wiring.pause(self.wiring.quirk_s(_SAMPLE_S * self.get("SENSe:AVERage:COUNt")))
        watts = float(self._volts[step]) * WATTS_PER_VOLT
        if self.get("INPut:PDIode:FILTer:LPASs:STATe"):  # it lags by half a step
            watts = (watts + float(self._volts[max(step - 1, 0)]) * WATTS_PER_VOLT) / 2
        watts -= _REFERENCE_W * self.get("SENSe:POWer:DC:REFerence:STATe")
        if step != self.settings.points // 2:
            return f"{watts:.8E}".encode("ascii")
        watts = 9.9e37 if self.fault("clipping") else 9.91e37 if self.fault("holes") else watts
        return self.deliver(f"{watts:.8E}".encode("ascii"))

    def _step(self) -> int:
        stepping, last = self.settings.stepping, self.settings.points - 1
        if stepping is None or self.laser is None:
            return 0
        fraction = (float(self.laser.value) - stepping.start) / (stepping.stop - stepping.start)
        return min(max(round(fraction * last), 0), last)

    def _begin_sweep(self) -> None:
        self.acquisitions += 1
        times_s = np.linspace(0, self.wiring.sweep_duration_s, self.settings.points)
        acquisition = self.wiring.run_free(self.name, 1)
        self._volts = self.wiring.volts(self.settings.channels.get(1), acquisition, times_s, range(1))[0]
