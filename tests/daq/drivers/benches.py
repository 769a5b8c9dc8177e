"""Small emulated benches whose signals are known in closed form."""

import os
import select
import socket
import threading
from contextlib import contextmanager, suppress

import numpy as np

from daq.readout import Readout, ReadoutSettings
from simulator.emulators import EmulatedBench, EmulatorSettings

DURATION_S = 0.01
CELLS = 16
GATE = {"resource": "TCPIP::gate.example::5025::SOCKET", "release_command": "BURS:NCYC {count};*TRG"}
STEPPING = {
    "resource": "TCPIP::laser.example::5025::SOCKET",
    "command": "PIEZO {value}",
    "start": 3.0,
    "stop": -1.0,
    "settle_s": 0,
}
SCOPES = ["keysight", "tektronix", "rigol", "siglent", "rohde-schwarz"]
DRIVERS = [*SCOPES, "dataq", "stepped-photodetector"]
# driver, model, needs a channel for the sync, sweeps per batch of 8, bytes per code
FAMILIES = [
    ("keysight", "DSO-X 3024T", False, 8, 1),
    ("keysight", "DSOX1204G", False, 8, 1),
    ("keysight", "DSO-X 2024A", False, 8, 1),
    ("keysight", "HD304MSO", False, 8, 2),
    ("tektronix", "MSO64", False, 8, 2),
    ("tektronix", "MSO54", True, 8, 2),
    ("tektronix", "DPO5104", False, 8, 1),
    ("tektronix", "MDO3014", False, 1, 1),
    ("tektronix", "DPO2024B", False, 1, 1),
    ("rigol", "DS1054Z", True, 8, 1),
    ("rigol", "MSO5074", True, 8, 1),
    ("rigol", "DHO804", True, 8, 2),
    ("rigol", "DHO1074", False, 8, 2),
    ("rigol", "MHO954", True, 8, 2),
    ("siglent", "SDS5104X", False, 8, 1),
    ("siglent", "SDS2104X Plus", False, 8, 1),
    ("siglent", "SDS2104X HD", False, 8, 2),
    ("siglent", "SDS814X HD", True, 8, 2),
    ("rohde-schwarz", "RTB2004", False, 8, 2),
    ("dataq", "DI-2108", True, 8, 2),
    ("dataq", "DI-4108", True, 8, 2),
    ("dataq", "DI-1100", True, 8, 2),
]
RESOURCES = {
    "socket": "TCPIP::unit.example::5025::SOCKET",
    "vxi11": "TCPIP::unit.example::INSTR",
    "hislip": "TCPIP::unit.example::hislip0::INSTR",
}


class Ripples:
    """Every cell, sweep and instant has its own voltage, so that any mix-up shows."""

    cells = CELLS

    def volts(self, cell, first_sweep, count, times_s):
        sweeps = first_sweep + np.arange(count)[:, None]
        turns = np.asarray(times_s) / DURATION_S
        slow = np.sin(2 * np.pi * (1 + cell / 7) * turns + 0.9 * sweeps + cell)
        return (0.5 + 0.3 * slow + 0.1 * np.sin(2 * np.pi * 23 * turns + 0.37 * sweeps)).astype(np.float32)


def instrument(driver, name="unit", first_cell=0, **keys):
    """Host names are replaced by loopback addresses before anything connects."""
    entry = {
        "name": name,
        "driver": driver,
        "resource": f"TCPIP::{name}.example::5025::SOCKET",
        "channels": {1: first_cell, 3: first_cell + 1},
    }
    if driver == "dataq":
        entry |= {"resource": f"port-of-{name}", "trigger_channel": 4, "points": 400}
    if driver == "stepped-photodetector":
        entry |= {"channels": {1: first_cell}, "points": 48, "stepping": STEPPING}
    return entry | keys


@contextmanager
def emulated(*instruments, faults=(), gated=False, source=None, real_time=None, **sections):
    sections["acquisition"] = {"batch_sweeps": 8, "reconnect_s": 0} | sections.get("acquisition", {})
    sections["trigger"] = ({"gate": GATE} if gated else {}) | sections.get("trigger", {})
    settings = ReadoutSettings.model_validate({"instruments": instruments, **sections})
    emulation = EmulatorSettings.model_validate(
        {"faults": [{"instrument": "unit"} | each for each in faults], "real_time": real_time}
    )
    source = source or Ripples()
    with EmulatedBench(settings, source, emulation, free_ports=True, sweep_duration_s=DURATION_S) as bench:
        yield bench


@contextmanager
def connected(*instruments, transcript=None, **keys):
    with (
        emulated(*instruments, **keys) as bench,
        Readout(bench.settings, CELLS, DURATION_S, transcript) as readout,
    ):
        yield bench, readout


@contextmanager
def on_a_pty(entry):
    """An emulated serial instrument's entry, with a real serial device in place of its socket URL."""
    import tty

    def relay(terminal, peer):
        with suppress(OSError):
            while ready := select.select([terminal, peer], [], [])[0]:
                if terminal in ready:
                    peer.sendall(os.read(terminal, 4096))
                if peer in ready:
                    os.write(terminal, peer.recv(1024))

    terminal, device = os.openpty()
    tty.setraw(device)
    with socket.create_connection(("127.0.0.1", int(entry.resource.rpartition(":")[2]))) as peer:
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        relaying = threading.Thread(target=relay, args=(terminal, peer), daemon=True)
        relaying.start()
        try:
            yield entry.model_copy(update={"resource": os.ttyname(device)})
        finally:
            os.close(device)
            relaying.join()
            os.close(terminal)


def expected_volts(bench, cell, waveforms):
    volts = Ripples().volts(cell, bench.last_sweeps()[cell], len(waveforms), waveforms.times_s)
    return volts * 1e-3 if waveforms.codes.dtype.kind == "f" else volts  # the power meter reads 1 mW a volt


def assert_true_to_the_source(bench, sweeps, cells):
    """To within one step of the coarsest ADC, and over the whole sweep."""
    assert [cell for cell, each in enumerate(sweeps.waveforms) if each is not None] == list(cells)
    for cell in cells:
        waveforms = sweeps.waveforms[cell]
        tolerance = 1e-9 if waveforms.codes.dtype.kind == "f" else 0.0061
        assert np.abs(waveforms.volts - expected_volts(bench, cell, waveforms)).max() <= tolerance
        assert len(waveforms) == len(sweeps)
        assert abs(waveforms.times_s[0]) <= waveforms.dt_s
        assert abs(waveforms.times_s[-1] - DURATION_S) <= 1.6 * waveforms.dt_s
