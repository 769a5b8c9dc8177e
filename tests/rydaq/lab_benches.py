"""Small benches with steady emitters, quick enough to connect to in every test."""

from rydaq.examples import example_path

ATOMS = """
[fit]
atom = "rb"
scan = "coupling"
transition = "53D"
[sweep]
duration_s = 2e-3
hz_per_s = 8e10
[[instruments]]
name = "scope"
driver = "keysight"
resource = "TCPIP::127.0.0.1::0::SOCKET"
points = 500
"""
PROBE = (
    ATOMS
    + """channels = { 1 = 0, 2 = 1 }
[array]
cells = 2
carrier_hz = 14.2317e9
[estimator]
window = 8
[stream]
endpoint = "tcp://127.0.0.1:0"
[simulator]
test_field_dbm = 6
"""
)
GENERATOR = """
[generator]
driver = "keysight"
resource = "TCPIP::127.0.0.1::0::SOCKET"
power_dbm = 0
max_power_dbm = 5
settle_s = 0
"""
TURNTABLE = """
[turntable]
driver = "esp300"
resource = "socket://127.0.0.1:0"
min_angle_deg = -20
max_angle_deg = 20
settle_s = 0
"""
# Rabi / 2 pi is 10 MHz at 0 dBm, and ARC gives a dipole moment of 1774.84 e a0 for Rb 53D5/2-54P3/2.
PROBE_V_PER_M = 6.62607015e-34 * 10e6 * 10 ** (6 / 20) / (1774.84 * 8.4783536e-30)


def write(path, *parts):
    path.write_text("".join(parts), encoding="utf-8")
    return path


def lab_text():
    return example_path("lab").read_text("utf-8")
