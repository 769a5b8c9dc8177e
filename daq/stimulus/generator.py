"""An RF generator that speaks SCPI. Every setting is read back."""

import logging
import time

from daq.drivers.links import LinkOpener, LinkSpec, open_link
from daq.errors import InstrumentError
from daq.stimulus.device import StimulusDevice
from daq.stimulus.settings import GeneratorSettings

_log = logging.getLogger(__name__)

# The headers of frequency, power and output.
_STANDARD = ("SOUR:FREQ", "SOUR:POW", "OUTP:STAT")
_HEADERS = {"keysight": _STANDARD, "rohde-schwarz": _STANDARD, "siglent": ("FREQ", "POW", ":OUTP")}
_POWER_ROUNDING_DB = 0.051  # some models step by 0.1 dB
_FREQUENCY_ROUNDING = 1e-7
_PAUSES_BEFORE_OFF_S = (0.0, 0.2, 1.0)  # an instrument needs a moment to free the port of its last client


class Generator(StimulusDevice):
    """Call it with a power in dBm to switch the RF on, and with None to switch it off."""

    def __init__(
        self,
        settings: GeneratorSettings,
        carrier_hz: float,
        timeout_s: float = 5.0,
        visa_library: str = "@py",
        opener: LinkOpener = open_link,
    ) -> None:
        super().__init__("generator", LinkSpec(str(settings.resource), timeout_s, visa_library), opener)
        self._settings, self._timeout_s = settings, timeout_s
        self._frequency_hz = settings.frequency_hz or carrier_hz
        self._frequency, self._power, self._output = _HEADERS[settings.driver]

    def identify(self) -> str:
        """Its maker, model, serial number and firmware. Nothing is changed."""
        with self._conversation() as scpi:
            return scpi.identify(self._timeout_s)

    def __call__(self, power_dbm: float | None) -> None:
        if power_dbm is None:
            self._switch_off()
            return
        self._settings.check_power(power_dbm)
        with self._conversation() as scpi:
            # The power comes first, as the last user may have left a higher one.
            scpi.set(self._power, power_dbm, within=_POWER_ROUNDING_DB)
            scpi.set(self._frequency, self._frequency_hz, within=_FREQUENCY_ROUNDING * self._frequency_hz)
            scpi.set(self._output, "ON")

    def _switch_off(self) -> None:
        for pause_s in _PAUSES_BEFORE_OFF_S:
            time.sleep(pause_s)
            try:
                with self._conversation() as scpi:
                    scpi.set(self._output, "OFF")
                return
            except InstrumentError:
                if pause_s == _PAUSES_BEFORE_OFF_S[-1]:
                    raise
                _log.info("the RF is not off yet; trying again", exc_info=True)
