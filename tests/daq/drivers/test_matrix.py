"""Every driver over every transport, and every family in real time. Run it with -m matrix."""

import os
from contextlib import contextmanager, nullcontext

import pytest

from daq.drivers import Setup
from daq.drivers.contract import DriverContract
from daq.readout import Readout
from tests.daq.drivers.benches import (
    CELLS,
    DRIVERS,
    DURATION_S,
    FAMILIES,
    RESOURCES,
    SCOPES,
    assert_true_to_the_source,
    connected,
    emulated,
    instrument,
    on_a_pty,
)

pytestmark = pytest.mark.matrix
ROUTES = [
    (driver, way)
    for driver in DRIVERS
    for way in ("vxi11", "hislip", "pty")
    if driver != "dataq" or way == "pty"
]
AT_1_MB_S = {"link_bytes_per_s": 1e6, "latency_s": 0, "period_s": 0.011, "quirks": False}


@contextmanager
def serving(driver, way):
    if way not in RESOURCES and not hasattr(os, "openpty"):
        pytest.skip("needs a pseudo-terminal")
    entry = instrument(driver, resource=RESOURCES.get(way, "a-serial-port"), channels={1: 0})
    with emulated(entry, real_time=AT_1_MB_S, acquisition={"batch_sweeps": 512, "batch_s": 1000}) as bench:
        (entry,) = bench.settings.instruments
        with nullcontext(entry) if way in RESOURCES else on_a_pty(entry) as reached:
            resource = f"ASRL{reached.resource}::INSTR" if way == "visa-pty" else reached.resource
            yield bench, reached.model_copy(update={"resource": resource})


class TestEveryTransport(DriverContract):
    @pytest.fixture(params=[*ROUTES, ("keysight", "visa-pty")], ids="-".join)
    def driver_setup(self, request):
        with serving(*request.param) as (_, entry):
            yield Setup(entry, DURATION_S)


@pytest.mark.parametrize(("driver", "way"), [*ROUTES, *((driver, "socket") for driver in SCOPES)])
def test_batches_of_the_default_size_at_1_mb_per_s(driver, way):
    with serving(driver, way) as (bench, entry):
        settings = bench.settings.model_copy(update={"instruments": (entry,)})
        with Readout(settings, CELLS, DURATION_S) as readout:
            sweeps = readout.read(512)
        assert len(sweeps) == {"siglent": 100, "rohde-schwarz": 128, "stepped-photodetector": 1}.get(
            driver, 512
        )
        assert_true_to_the_source(bench, sweeps, [0])


@pytest.mark.parametrize(("start", "gated"), [("factory", True), ("used", False)])
@pytest.mark.parametrize(("driver", "model"), [family[:2] for family in FAMILIES])
def test_family_with_its_quirks_as_it_might_be_found(driver, model, start, gated):
    entry = instrument(driver, model=model, trigger_channel=4, range_v=(0, 1))
    real_time = {"start": start, "quirk_delay_factor": 0.2}
    with connected(entry, gated=gated, real_time=real_time) as (bench, readout):
        for asked in (4, 1, 1, 3, 3):
            sweeps = readout.read(asked)
            assert [text for text in sweeps.warnings if "125,000 points" not in text] == []
            assert_true_to_the_source(bench, sweeps, [0, 1])


@pytest.mark.parametrize(("driver", "model"), [("keysight", "DSO-X 2024A"), ("rigol", "MHO954")])
def test_slowest_reports_at_full_length_and_default_settings(driver, model):
    with connected(instrument(driver, model=model, trigger_channel=4), real_time={}) as (bench, readout):
        for asked in (1, 1, 8):
            assert_true_to_the_source(bench, readout.read(asked), [0, 1])
