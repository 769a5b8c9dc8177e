"""The generator's and turntables' emulators, driven by our drivers and by other people's."""

from contextlib import closing, contextmanager

import pytest

from daq import InputError, InstrumentError
from daq.stimulus import GeneratorSettings, TurntableSettings
from daq.stimulus.generator import Generator
from daq.stimulus.turntable import TURNTABLES
from simulator.emulators.server import Servers
from simulator.emulators.settings import FaultSettings
from simulator.stimulus.generator import GeneratorEmulator
from simulator.stimulus.turntable import TURNTABLE_EMULATORS

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@contextmanager
def served(settings, emulator):
    with closing(Servers()) as servers:
        port = servers.add("127.0.0.1", 0, emulator.serve)
        servers.start()
        yield settings.model_copy(update={"resource": f"TCPIP::127.0.0.1::{port}::SOCKET"})


def generator(driver, told, *faults):
    settings = GeneratorSettings(driver=driver, resource="-", max_power_dbm=5)
    return settings, GeneratorEmulator(settings, 5e9, told.append, faults)


def turntable(driver, told, *faults):
    limits = {"min_angle_deg": 80, "max_angle_deg": 100, "zero_deg": 90, "reversed": True}
    settings = TurntableSettings(driver=driver, resource="-", microsteps_per_deg=4000, **limits)
    return settings, TURNTABLE_EMULATORS[driver](settings, told.append, faults)


@pytest.mark.parametrize("driver", ["keysight", "rohde-schwarz", "siglent"])
def test_our_generator_sets_the_power_before_it_switches_on(driver):
    settings, emulator = generator(driver, told := [])
    emulator.power_on()
    with served(settings, emulator) as settings, closing(Generator(settings, 14.2317e9)) as ours:
        assert "EMULATED" in ours.identify()
        ours(-12.5)
        with pytest.raises(InputError, match="max_power_dbm"):
            ours(5.01)
        ours(None)
    assert [power for power in told if power is not None] == [-12.5]
    assert (told[-1], emulator.values["frequency"]) == (None, 14.2317e9)


def test_the_rf_goes_off_although_the_connection_drops():
    settings, emulator = generator(
        "keysight", told := [], FaultSettings(instrument="generator", kind="disconnect", times=1)
    )
    with served(settings, emulator) as settings, closing(Generator(settings, 5e9)) as ours:
        ours(None)
    assert told == [None]


@pytest.mark.parametrize(
    ("driver", "module", "name", "switch"),
    [
        ("keysight", "Keysight", "KeysightN5183B", "rf_output"),
        ("rohde-schwarz", "rohde_schwarz", "RohdeSchwarzSGS100A", "status"),
    ],
)
def test_qcodes_drives_the_generator(driver, module, name, switch):
    drivers = pytest.importorskip(f"qcodes.instrument_drivers.{module}")
    settings, emulator = generator(driver, told := [])
    with (
        served(settings, emulator) as settings,
        closing(getattr(drivers, name)("rf", settings.resource, visalib="@py")) as theirs,
    ):
        theirs.frequency(14.2e9)
        theirs.power(-7.25)
        theirs.parameters[switch]("off")
        assert (theirs.frequency(), theirs.power(), theirs.parameters[switch]()) == (14.2e9, -7.25, False)
    assert told[-2:] == [-7.25, None]


@pytest.mark.parametrize("driver", TURNTABLES)
def test_our_turntable_waits_for_the_move_and_keeps_to_its_limits(driver):
    settings, emulator = turntable(driver, told := [])
    with served(settings, emulator) as settings, closing(TURNTABLES[driver](settings)) as ours:
        ours(7.5)
        assert (told, emulator.reading_deg) == (pytest.approx([7.5], abs=1e-3), pytest.approx(82.5, abs=1e-3))
        with pytest.raises(InputError, match="reading of 79"):
            ours(11)
        assert "82.5" in ours.identify()


@pytest.mark.parametrize("driver", TURNTABLES)
def test_a_table_that_did_not_move_is_an_error(driver):
    settings, emulator = turntable(driver, [], FaultSettings(instrument="turntable", kind="ignored-setting"))
    with (
        served(settings, emulator) as settings,
        closing(TURNTABLES[driver](settings)) as ours,
        pytest.raises(InstrumentError, match="stopped at 90"),
    ):
        ours(3)


def test_pymeasure_drives_the_turntable():
    newport = pytest.importorskip("pymeasure.instruments.newport")
    settings, emulator = turntable("esp300", told := [])
    with served(settings, emulator) as settings:
        theirs = newport.ESP300(settings.resource, visa_library="@py", read_termination="\r\n")
        with closing(theirs.adapter):
            theirs.x.position = 85
            assert [error.message for error in theirs.errors] == ["MOTOR NOT ENABLED"]
            theirs.x.enable()
            theirs.x.position = 85
            theirs.x.wait_for_stop()
            assert (theirs.x.position, theirs.errors, told) == (85, [], [5])
