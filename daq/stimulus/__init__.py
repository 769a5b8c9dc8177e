"""The RF generator and the turntable, which make the known fields of a scan."""

from daq.stimulus.settings import GeneratorSettings, TurntableSettings

__all__ = ["GeneratorSettings", "TurntableSettings"]
