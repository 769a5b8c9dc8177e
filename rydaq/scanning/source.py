"""Puts the source at each setting of a scan, and switches the RF off however the scan ends."""

import logging
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Self

from daq.errors import RunError
from daq.ranges import OFF_DBM
from daq.stimulus.generator import Generator
from daq.stimulus.turntable import TURNTABLES, Turntable
from rydaq.bench import Bench
from rydaq.live.stopping import STOP_SIGNALS
from rydaq.scanning.plan import Setting
from rydaq.simulation import Simulation
from rydaq.terminal import ask, warn

SetPower = Callable[[float | None], object]  # in dBm; None switches the RF off
SetAngle = Callable[[float], object]  # in degrees

_log = logging.getLogger(__name__)
_UNWINDING_S = 1.0  # after one signal, the time that the scan gets to reach its RF-off before the next counts


class RfStillOn(RunError):
    """A scan has ended, and its generator could not be switched off."""


def generator_of(bench: Bench) -> Generator | None:
    """The instrument under [generator], if there is one."""
    if bench.generator is None or bench.generator.driver == "manual":
        return None
    link = bench.acquisition
    return Generator(bench.generator, bench.array.carrier_hz, link.timeout_s, link.visa_library)


def turntable_of(bench: Bench) -> Turntable | None:
    """The instrument under [turntable], if there is one."""
    if bench.turntable is None or bench.turntable.driver == "manual":
        return None
    link = bench.acquisition
    return TURNTABLES[bench.turntable.driver](bench.turntable, link.timeout_s, link.visa_library)


class SteppedSource:
    """Each step is made by the function given for it, or else the bench's instrument, or else the user."""

    def __init__(
        self,
        bench: Bench,
        simulation: Simulation | None,
        generator: SetPower | None,
        turntable: SetAngle | None,
    ) -> None:
        self.identities: dict[str, str] = {}
        self._bench, self._simulation = bench, simulation
        self._set_power = generator or generator_of(bench)
        self._set_angle = turntable or turntable_of(bench)
        self._now, self._signals = Setting(), _Signals()

    @contextmanager
    def in_use(self, turns: bool) -> Iterator[None]:
        """Connect. Whatever ends the block, a signal included, the RF is off afterwards."""
        with ExitStack() as stack:
            if isinstance(self._set_power, Generator):
                self.identities["generator"] = stack.enter_context(closing(self._set_power)).identify()
            stack.enter_context(self._signals)
            try:
                try:
                    if turns and isinstance(self._set_angle, Turntable):
                        table = stack.enter_context(closing(self._set_angle))
                        self.identities["turntable"] = table.identify()
                    yield
                finally:
                    self._signals.held = True
            finally:  # apart, so that a signal just before the hold cannot skip it
                self._signals.held = True
                self._switch_off()

    def go_to(self, setting: Setting) -> None:
        """Return once the source stands at this setting and has settled."""
        self._signals.raise_if_received()
        bench, requests, settle_s = self._bench, [], 0.0
        angle_deg, power_dbm = setting.angle_deg, setting.power_dbm
        if angle_deg is not None and angle_deg != self._now.angle_deg:
            if self._set_angle:
                self._set_angle(angle_deg)
                settle_s = bench.turntable.settle_s if bench.turntable else 0.0
            else:
                requests.append(f"put the source at {angle_deg:g} degrees")
            if self._simulation and not isinstance(self._set_angle, Turntable):
                self._simulation.turn(angle_deg)
        if power_dbm is not None and power_dbm != self._now.power_dbm:
            level = None if power_dbm == OFF_DBM else power_dbm
            if self._set_power:
                self._set_power(level)
                settle_s = max(settle_s, bench.generator.settle_s if bench.generator else 0.0)
            else:
                requests.append("switch the RF off" if level is None else f"set the RF on at {level:g} dBm")
            if self._simulation and not isinstance(self._set_power, Generator):
                self._simulation.emit(level)
        self._now = setting
        if requests:
            self._ask(" and ".join(requests))
        elif not self._simulation:
            time.sleep(settle_s)

    def _ask(self, request: str) -> None:
        if not ask(f"Please {request}, then press Enter. ") and not self._simulation:
            raise RunError(
                f"nobody answered the request to {request}: run the scan in a terminal, or describe "
                "[generator] and [turntable] in the bench file"
            )

    def _switch_off(self) -> None:
        if self._set_power is None:
            warn("the scan has ended, and rydaq does not control the generator: switch the RF off by hand.")
            return
        ended_by = sys.exception()
        try:
            self._set_power(None)
        except Exception as error:
            before = f"\nThe scan had ended with: {str(ended_by) or 'Ctrl-C'}" if ended_by else ""
            message = f"THE RF MAY STILL BE ON. Switch it off by hand now.\n{error}{before}"
            _log.critical("THE RF MAY STILL BE ON", exc_info=True)
            raise RfStillOn(message) from error
        if self._simulation and not isinstance(self._set_power, Generator):
            self._simulation.emit(None)


class _Signals(ExitStack):
    """While entered, signals that would end the process raise KeyboardInterrupt, unless they are `held`."""

    def __init__(self) -> None:
        super().__init__()
        self.held = False
        self._received: str | None = None
        self._raised_at_s = -math.inf

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self.callback(signal.signal, number, signal.signal(number, self._interrupt))
        return self

    def raise_if_received(self) -> None:
        """Again, since a driver or a user's function may have swallowed the first."""
        if self._received:
            raise KeyboardInterrupt(self._received)

    def _interrupt(self, number: int, _: object) -> None:
        self._received = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name
        if not self.held and time.monotonic() - self._raised_at_s > _UNWINDING_S:
            self._raised_at_s = time.monotonic()
            self.raise_if_received()
