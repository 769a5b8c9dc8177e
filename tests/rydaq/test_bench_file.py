import sys

import pytest

from daq import InputError
from rydaq.bench import load_bench
from rydaq.examples import examples

SCOPE = """[[instruments]]
name = "{}"
driver = "keysight"
resource = "TCPIP::127.0.0.1::{}::SOCKET"
channels = {}
"""
CLEAN = '# 25 °C, 5 µs\n[array]\ncells = 8\n[fit]\natom = "rb"\n' + SCOPE.format("Größe", 1, "{ 1 = 0 }")


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides, encoding="utf-8"):
        (tmp_path / "bench.toml").write_bytes(text.encode(encoding))
        return load_bench(tmp_path / "bench.toml", overrides)

    return load


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "[array]\ncarrier_ghz = 5",
            ["array.carrier_ghz = 5", "unknown key", "Did you mean carrier_hz", "cells"],
        ),
        ("\n", ["is empty"]),
        ("[arary]\ncells = 5", ["arary", "Did you mean array"]),
        ("[array]\ncells = -3", ["array.cells = -3", "at most 4096"]),
        ("[array]\ncells = true", ["array.cells = true", "whole number"]),
        ('[array]\ncarrier_hz = "5 GHz"', ['array.carrier_hz = "5 GHz"', "must be a number"]),
        ("[array]\ncarrier_hz = 5", ["array.carrier_hz = 5", "at least"]),
        ("[array]\ncarrier_hz = nan", ["array.carrier_hz = NaN"]),
        ("[array]\ncarrier_hz = 5 GHz", ["line 2", "bare number"]),
        ("[array]\nspacing_wavelengths = 0,5\n", ["line 2", "decimals with a point"]),
        ('[fit]\ncalibration = "C:\\Users\\me\\x.json"\n', ["line 2", "single quotes"]),
        ('[fit]\natom = "na"', ['fit.atom = "na"', '"cs", "rb"']),
        ('[estimator]\nmethods = ["music"]', ['estimator.methods[0] = "music"', '"sic"']),
        ('[estimator]\nsources = "many"', ['estimator.sources = "many"', '"auto"', "whole number"]),
        ('[stream]\nendpoint = "5557"', ['stream.endpoint = "5557"', "tcp://HOST:PORT"]),
        ('[[instruments]]\nname = "a"', ["instruments[0].driver is missing"]),
        (
            SCOPE.format("a", 1, "{ 1 = 3 }") + SCOPE.format("b", 2, "{ 2 = 3 }"),
            ["cell 3 is mapped twice", "'a'", "'b'"],
        ),
        (SCOPE.format("a", 1, "{ 1 = 64 }"), ["cell 64", "0 to 63"]),
        pytest.param("a = " + "[" * 5000 + "]" * 5000, ["nested too deeply"], id="deep list"),
        pytest.param("a" + ".a" * 500 + " = 1", ["nested too deeply"], id="deep table"),
        pytest.param("[array]\ncells = " + "9" * 5000, ["too many digits"], id="long integer"),
        pytest.param("[array]\ncells = 0x" + "f" * 5000, ["too many digits"], id="long hexadecimal"),
        ("[lens]\naperture_mm = 2", ["lens.aperture_wavelengths = 0.03", "comes from lens.aperture_mm"]),
        ('[lens]\naperture_mm = "25 cm"', ["must be a number", "comes from lens.aperture_mm"]),
        ("[lens]\naperture_nm = 250", ["Did you mean aperture_mm"]),
        ("[array]\ncarrier_hz = 0\nspacing_mm = 5", ["array.carrier_hz = 0"]),
        ('[generator]\ndriver = "siglent"', ["generator.max_power_dbm is missing"]),
        ("[array]\ncells = 8\nCells = 9", ["cells is given twice"]),
        ("[array]\ncells = 0\n[lens]\ncolour = 1", ["array.cells = 0", "lens.colour = 1"]),
    ],
)
def test_a_mistake_is_named_with_its_key_value_and_what_is_allowed(load, text, expected):
    with pytest.raises(InputError) as raised:
        load(text)
    assert [part for part in ["bench.toml", *expected] if part not in str(raised.value)] == []


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN.replace("\n", "\r\n"), "cp1252"),
        (
            CLEAN.replace("[array]\ncells", "\n[Array]\n\tCELLS")
            .replace("rb", "Rb")
            .replace("keysight", "Keysight"),
            "utf-8",
        ),
    ],
)
def test_files_as_people_save_them(load, text, encoding):
    bench = load(text, encoding=encoding)
    assert bench == load(CLEAN)
    assert (bench.array.cells, bench.fit.atom, bench.instruments[0].name) == (8, "rb", "Größe")


def test_paths_start_at_the_file_but_typed_ones_at_the_current_folder(load, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    bench = load('[fit]\ncalibration = "line.json"', "sweep.calibration=axis.json", "estimator.window=7")
    assert (bench.fit.calibration, bench.sweep.calibration) == (
        tmp_path / "line.json",
        tmp_path / "here/axis.json",
    )
    assert bench.estimator.window == 7


@pytest.mark.skipif(sys.platform == "win32", reason="Windows makes up a home folder for any name")
def test_a_path_in_nobody_s_home(load):
    with pytest.raises(InputError, match=r"fit\.calibration.*no home folder"):
        load('[fit]\ncalibration = "~nosuchuser/line.json"')


def test_a_path_need_not_be_utf_8(load):
    assert load(CLEAN, "fit.calibration=caf\udce9.json").fit.calibration.name == "caf\udce9.json"


def test_lengths_in_mm(load):
    text = "[array]\ncarrier_hz = 29979245800\nSpacing_mm = 5\n[lens]\naperture_mm = 250"
    bench = load(text, "estimator.range_mm=1500", "lens.focal_length_mm=300")
    lengths = (
        bench.array.spacing_wavelengths,
        bench.lens.aperture_wavelengths,
        bench.lens.focal_length_wavelengths,
    )
    assert (*lengths, bench.estimator.range_m) == pytest.approx((0.5, 25, 30, 1.5))
    assert load(text, "lens.aperture_wavelengths=7").lens.aperture_wavelengths == 7
    with pytest.raises(InputError, match="keep one"):
        load("[lens]\naperture_mm = 250\naperture_wavelengths = 4")


def test_mm_without_a_carrier_are_at_the_transition_s_wavelength(load):
    bench = load('[fit]\natom = "rb"\n[lens]\naperture_mm = 210.65')
    assert bench.lens.aperture_wavelengths == pytest.approx(10, rel=1e-3)


def test_a_stated_carrier_chooses_the_transition(load):
    assert load("[array]\ncarrier_hz = 6.9452e9").fit.find_transition().name == "47D5/2-48P3/2"


def test_a_stage_and_its_cells_share_their_positions(load):
    stage = (
        SCOPE.format("a", 1, "{ 1 = 0 }")
        + '[selector]\nresource = "COM4"\ncommand = "PA{position}"\naxis_mm = 100\n'
    )
    array = load(stage + "positions_mm = [80, 100, 130]").array
    assert array.x_wavelengths * array.wavelength_m == pytest.approx([-0.02, 0, 0.03])
    assert load(stage + "[array]\ncells = 3\nspacing_mm = 20").selector.positions == (80, 100, 120)


@pytest.mark.parametrize("override", ["window", "instruments.5.name=x", "array.cells.deep=1"])
def test_a_bad_override(load, override):
    with pytest.raises(InputError, match="--set"):
        load(CLEAN, override)


@pytest.mark.parametrize("name", examples())
def test_init_writes_an_example_once(cli, tmp_path, name):
    path = tmp_path / "bench.toml"
    assert cli("init", "--example", name, path).code == 0
    assert load_bench(path).instruments
    again = cli("init", path)
    assert (again.code, "not overwritten" in again.stderr) == (2, True)
    assert path.read_bytes() == examples()[name].read_bytes()
