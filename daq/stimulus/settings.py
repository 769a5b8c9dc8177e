"""The [generator] and [turntable] sections of the bench file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from daq.drivers.settings import Label
from daq.errors import InputError
from daq.settings import Settings

Dbm = Annotated[float, Field(ge=-200, le=60)]
Reading = Annotated[float, Field(ge=-3600, le=3600)]


class _DeviceSettings(Settings):
    driver: str
    resource: Label | None = Field(
        None, max_length=256, description="Its VISA address, or its serial port or pyserial URL."
    )

    @model_validator(mode="after")
    def _check_resource(self) -> Self:
        if self.driver != "manual" and self.resource is None:
            raise ValueError(f"driver = {self.driver!r} needs a resource, which is the device's address")
        return self


class GeneratorSettings(_DeviceSettings):
    """The RF source that a scan steps."""

    driver: Literal["keysight", "rohde-schwarz", "siglent", "manual"] = Field(
        description="Keysight N51xx, R&S SGS or SMB, or Siglent SSG. With manual, you or a Python function "
        "make each step, and the limits still hold."
    )
    max_power_dbm: Dbm = Field(description="The highest power that a scan may set.")
    min_power_dbm: Dbm = Field(-200.0, description="The lowest power that a scan may set.")
    power_dbm: Dbm | None = Field(
        None,
        description="The power of an angle scan. A simulated scene has its stated strength at this power.",
    )
    frequency_hz: float | None = Field(
        None, ge=1e3, le=1e13, description="The frequency to set. Default: array.carrier_hz."
    )
    settle_s: float = Field(0.05, ge=0, le=600, description="The wait after the power has changed.")

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.min_power_dbm > self.max_power_dbm:
            raise ValueError("min_power_dbm is above max_power_dbm")
        if self.power_dbm is not None:
            self.check_power(self.power_dbm)
        return self

    def check_power(self, power_dbm: float) -> None:
        """Raise InputError for a power outside the limits."""
        if not power_dbm <= self.max_power_dbm:
            raise InputError(f"{power_dbm:g} dBm is above generator.max_power_dbm = {self.max_power_dbm:g}")
        if power_dbm < self.min_power_dbm:
            raise InputError(f"{power_dbm:g} dBm is below generator.min_power_dbm = {self.min_power_dbm:g}")


class TurntableSettings(_DeviceSettings):
    """The positioner that sets the source's angle in a scan."""

    driver: Literal["esp300", "zaber", "manual"] = Field(
        description="A Newport ESP300 set to degrees, or a Zaber stage in ASCII mode. With manual, you or a "
        "Python function make each step, and the limits still hold."
    )
    min_angle_deg: Reading = Field(description="The lowest reading of the table that a scan may go to.")
    max_angle_deg: Reading = Field(description="The highest reading of the table that a scan may go to.")
    zero_deg: Reading = Field(0.0, description="The table's reading when the source is on the lens's axis.")
    reversed: bool = Field(
        False, description="Whether the source's angle falls as the table's reading rises."
    )
    axis: int = Field(1, ge=1, le=99, description="The ESP300's axis, or the Zaber's device number.")
    baud: int | None = Field(
        None, ge=50, le=20_000_000, description="The speed of a serial port. Default: the factory's."
    )
    microsteps_per_deg: float | None = Field(
        None, gt=0, le=1e9, description="For a Zaber: one degree over the microstep size in its data sheet."
    )
    tolerance_deg: float = Field(
        0.01, gt=0, le=10, description="A table that stops further than this from its target ends the scan."
    )
    settle_s: float = Field(
        0.2, ge=0, le=600, description="The wait after a move, for vibration to die down."
    )
    move_timeout_s: float = Field(120.0, ge=0.01, le=3600, description="The longest that a move may take.")

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.min_angle_deg > self.max_angle_deg:
            raise ValueError("min_angle_deg is above max_angle_deg")
        if self.driver == "zaber" and self.microsteps_per_deg is None:
            raise ValueError("driver = 'zaber' needs microsteps_per_deg")
        return self

    def reading_deg(self, angle_deg: float) -> float:
        """Where the table must stand for this source angle. Raises InputError past the limits of travel."""
        reading_deg = round(self.zero_deg + (-angle_deg if self.reversed else angle_deg), 9)
        if not self.min_angle_deg <= reading_deg <= self.max_angle_deg:
            where = "" if reading_deg == angle_deg else f" (a table reading of {reading_deg:g})"
            raise InputError(
                f"{angle_deg:g} degrees{where} is past the limits of travel, turntable.min_angle_deg = "
                f"{self.min_angle_deg:g} and turntable.max_angle_deg = {self.max_angle_deg:g}"
            )
        return reading_deg

    def angle_deg(self, reading_deg: float) -> float:
        """The source's angle when the table reads this."""
        return (reading_deg - self.zero_deg) * (-1 if self.reversed else 1)
