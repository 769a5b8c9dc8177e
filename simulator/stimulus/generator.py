"""An RF generator with the commands that Keysight's, Rohde & Schwarz's and Siglent's have in common."""

import re
import socket
from collections.abc import Callable, Sequence

from daq.stimulus import GeneratorSettings
from simulator.emulators.device import Device, lines
from simulator.emulators.settings import FaultSettings

_IDENTITIES = {
    "keysight": "Agilent Technologies,N5183B,EMULATED,B.01.86",
    "rohde-schwarz": "Rohde&Schwarz,SGS100A,EMULATED,4.2.76",
    "siglent": "Siglent Technologies,SSG5085A,EMULATED,1.0.0",
}
_HEADERS = {
    "frequency": r"(SOUR(CE)?1?:)?FREQ(UENCY)?(:CW|:FIX(ED)?)?",
    "power": r"(SOUR(CE)?1?:)?POW(ER)?(:LEV(EL)?)?(:IMM(EDIATE)?)?(:AMPL(ITUDE)?)?",
    "output": r"OUTP(UT)?1?(:STAT(E)?)?",
}
_RANGES = {"frequency": (9e3, 1e12), "power": (-144.0, 30.0), "output": (0, 1)}
_UNITS = {"": 1, "DBM": 1, "HZ": 1, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?) *(DBM|[KMG]?HZ|)")
_MAX_ERRORS = 30


class GeneratorEmulator(Device):
    """`emit` is told the power in dBm, or None for off, at each change. Faults count the settings sent."""

    possible_faults = frozenset({"disconnect", "reboot", "ignored-setting"})

    def __init__(
        self,
        settings: GeneratorSettings,
        carrier_hz: float,
        emit: Callable[[float | None], None],
        faults: Sequence[FaultSettings] = (),
    ) -> None:
        super().__init__("generator", faults)
        self._identity, self._emit = _IDENTITIES[settings.driver], emit
        # As the scene was written: its emitter is on.
        self.values = {"frequency": carrier_hz, "power": settings.power_dbm or 0.0, "output": 1}
        self._errors: list[str] = []

    def power_on(self) -> None:
        """The output is off after a reset or a reboot."""
        self._put("output", 0)

    def converse(self, client: socket.socket) -> None:
        """Answer one client until it leaves."""
        for line in lines(client):
            with self.lock:
                replies = [self._answer(unit.strip()) for unit in line.upper().split(";") if unit.strip()]
            if any(replies):
                client.sendall(";".join(filter(None, replies)).encode("ascii") + b"\n")

    def _answer(self, unit: str) -> str | None:
        header, _, argument = unit.lstrip(":").partition(" ")
        fixed = {"*IDN?": self._identity, "*OPC?": "1", "*OPT?": "520", "*WAI": None}
        if header in fixed:
            return fixed[header]
        if re.fullmatch(r"SYST(EM)?:ERR(OR)?(:NEXT)?\?", header):
            return self._errors.pop(0) if self._errors else '+0,"No error"'
        key = next((key for key, form in _HEADERS.items() if re.fullmatch(form, header.rstrip("?"))), None)
        if header == "*CLS":
            self._errors.clear()
        elif header == "*RST":
            self.power_on()
        elif key is None:
            self._refuse('-113,"Undefined header"')
        elif header.endswith("?"):
            return str(int(self.values[key])) if key == "output" else f"{self.values[key]:+.13E}"
        else:
            self._set(key, argument.strip())
        return None

    def _set(self, key: str, argument: str) -> None:
        self.acquisitions += 1
        self.maybe_hang_up(b"")
        if not (found := _QUANTITY.fullmatch({"ON": "1", "OFF": "0"}.get(argument, argument))):
            self._refuse('-104,"Data type error"')
        elif not _RANGES[key][0] <= (value := float(found[1]) * _UNITS[found[2]]) <= _RANGES[key][1]:
            self._refuse('-222,"Data out of range"')
        elif not self.fault("ignored-setting"):
            self._put(key, round(value, 2))

    def _put(self, key: str, value: float) -> None:
        self.values[key] = value
        self._emit(self.values["power"] if self.values["output"] else None)

    def _refuse(self, error: str) -> None:
        self._errors = [*self._errors, error][:_MAX_ERRORS]
