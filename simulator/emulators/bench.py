"""Every device of a bench file, emulated on loopback."""

from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from daq.drivers import InstrumentSettings
from daq.errors import InputError, RunError
from daq.readout import ReadoutSettings
from daq.settings import Settings
from simulator.emulators.controls import LaserEmulator, SelectorEmulator, TriggerBox
from simulator.emulators.dataq import DataqEmulator
from simulator.emulators.device import Device
from simulator.emulators.keysight import KeysightEmulator
from simulator.emulators.power_meter import PowerMeterEmulator
from simulator.emulators.rigol import RigolEmulator
from simulator.emulators.rohde_schwarz import RohdeSchwarzEmulator
from simulator.emulators.server import Servers
from simulator.emulators.settings import EmulatorSettings
from simulator.emulators.siglent import SiglentEmulator
from simulator.emulators.source import SweepSource, Wiring
from simulator.emulators.tektronix import TektronixEmulator
from simulator.emulators.transports import loopback_address, transport_for

_EMULATORS: dict[str, Any] = {
    "keysight": KeysightEmulator,
    "tektronix": TektronixEmulator,
    "rigol": RigolEmulator,
    "siglent": SiglentEmulator,
    "rohde-schwarz": RohdeSchwarzEmulator,
    "dataq": DataqEmulator,
    "stepped-photodetector": PowerMeterEmulator,
}
_Bench = TypeVar("_Bench", bound=ReadoutSettings)
_Section = TypeVar("_Section", bound=Settings)


class EmulatedBench(Generic[_Bench]):
    """Serves while it is entered; .settings then holds the addresses that it listens on.

    With free_ports, every address is replaced by a free one on loopback. sweep_duration_s is needed by
    the digitizer and the stepped photodetector, which cannot take it from a timebase.
    """

    def __init__(
        self,
        settings: _Bench,
        source: SweepSource,
        emulation: EmulatorSettings | None = None,
        *,
        free_ports: bool = False,
        sweep_duration_s: float = 1e-3,
    ) -> None:
        try:
            settings.check_cells(source.cells)
        except ValueError as error:
            raise InputError(str(error)) from error
        self.settings = self._given = settings
        self._faults = emulation.faults if emulation else ()
        self._free_ports = free_ports
        self._wiring = Wiring(source, settings, sweep_duration_s, emulation.real_time if emulation else None)

    def __enter__(self) -> Self:
        self._wiring.warm_up()
        self._servers = Servers()
        self._served: dict[str, tuple[Device, str]] = {}  # by the resource that the bench file names
        try:
            self.settings = self._serve_all()
            self._check_fault_names()
            self._servers.start()
        except BaseException:
            self._servers.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._wiring.closing.set()
        self._servers.close()

    def last_sweeps(self) -> NDArray[np.int64]:
        """By cell, the index of the first sweep of its latest read-out; -1 for none."""
        return self._wiring.last_sweeps.copy()

    def _serve_all(self) -> _Bench:
        given, wiring, faults = self._given, self._wiring, self._faults
        changes: dict[str, Any] = {"instruments": tuple(map(self._serve_instrument, given.instruments))}
        if gate := given.trigger.gate:
            gate = self._serve(gate, gate.resource, TriggerBox(gate, wiring, faults))
            changes["trigger"] = given.trigger.model_copy(update={"gate": gate})
        if selector := given.selector:
            device = SelectorEmulator(selector, wiring, faults)
            changes["selector"] = self._serve(selector, selector.resource, device)
        return given.model_copy(update=changes)

    def _serve_instrument(self, instrument: InstrumentSettings) -> InstrumentSettings:
        if instrument.driver not in _EMULATORS:
            raise InputError(
                f"instrument {instrument.name!r}: driver = {instrument.driver!r} has no emulator; "
                f"allowed are {', '.join(_EMULATORS)}"
            )
        self._wiring.join(instrument.name)
        device = _EMULATORS[instrument.driver](instrument, self._wiring, self._faults)
        if stepping := instrument.stepping:
            laser = LaserEmulator(f"{instrument.name}.stepping", stepping, self._faults)
            served = self._serve(stepping, stepping.resource, laser)
            instrument = instrument.model_copy(update={"stepping": served})
            device.laser = self._served[stepping.resource][0]
        return self._serve(instrument, instrument.resource, device)

    def _serve(self, section: _Section, resource: str, device: Device) -> _Section:
        """The section with the address at which its device now listens."""
        if resource not in self._served:
            self._served[resource] = device, self._listen(resource, device)
        first, address = self._served[resource]
        if first is not device and not (
            isinstance(first, LaserEmulator) and isinstance(device, LaserEmulator)
        ):
            raise InputError(f"{first.name!r} and {device.name!r} cannot both be emulated at {resource!r}")
        return section.model_copy(update={"resource": address})

    def _listen(self, resource: str, device: Device) -> str:
        host, port = ("127.0.0.1", 0) if self._free_ports else loopback_address(device.name, resource)
        transport, real_time = transport_for(resource), self._wiring.real_time
        handler = transport.handler(device.serve, real_time.link_bytes_per_s if real_time else None)
        try:
            port = self._servers.add(host, port, handler)
        except OSError as error:
            raise RunError(
                f"cannot emulate {device.name!r} on {host}:{port}: {error.strerror}. "
                "Is another simulator running?"
            ) from error
        return transport.address.format(host=host, port=port)

    def _check_fault_names(self) -> None:
        names = [device.name for device, _ in self._served.values()]
        for fault in self._faults:
            if fault.instrument not in names:
                raise InputError(
                    f"simulator.emulators.faults: instrument = {fault.instrument!r} is not in the bench; "
                    f"allowed are {', '.join(names)}"
                )
