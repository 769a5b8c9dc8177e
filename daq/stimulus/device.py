"""What the generator and the turntable share: a connection that is never used out of step."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

from daq.drivers.links import LinkOpener, LinkSpec, open_link
from daq.drivers.scpi import Scpi


class StimulusDevice(ABC):
    """It connects at its first use, and anew after any exchange that was cut short."""

    def __init__(self, name: str, spec: LinkSpec, opener: LinkOpener = open_link) -> None:
        self.name = name
        self._connect = lambda: Scpi(name, lambda: opener(spec), spec.line_end)
        self._scpi: Scpi | None = None

    @abstractmethod
    def identify(self) -> str:
        """What it says of itself. Nothing is changed."""

    def close(self) -> None:
        """Let go of the connection, and leave the device as it is."""
        scpi, self._scpi = self._scpi, None
        if scpi is not None:
            scpi.close()

    @contextmanager
    def _conversation(self) -> Iterator[Scpi]:
        try:
            self._scpi = self._scpi or self._connect()
            yield self._scpi
        except BaseException:
            self.close()  # or a reply that is still on its way would answer the next question
            raise
