"""The fit on spectra with the flaws of real cells, and on measured ones: how honest, and how fast.

It needs ../shared/data. The peer is that of fit_speed. rydaq gets float64 traces, 440 at a time.

Run: python -m benchmarks.fit_flaws [--uncalibrated]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.fit_sets import MEASURED, measured_trace, score, steady_sets
from benchmarks.fit_speed import cpu_seconds, peer_fit, peer_start
from daq.fit import FitSettings, TraceFitter

BATCH, ROUNDS = 440, 3


def seconds_a_trace(settings, detuning_hz, traces, linewidth_hz):
    """The peer's and rydaq's, taken in turns."""
    fitter, batch, x_mhz = (
        TraceFitter(settings),
        np.resize(traces, (BATCH, traces.shape[1])),
        detuning_hz / 1e6,
    )
    starts = [peer_start(x_mhz, trace, linewidth_hz / 1e6) for trace in traces]
    fitter.fit(detuning_hz, traces)
    peer, ours = [], []
    for round_ in range(ROUNDS):
        rows = range(round_, len(traces), ROUNDS)
        peer.append(cpu_seconds(list, (peer_fit(x_mhz, traces[k], starts[k]) for k in rows))[0] / len(rows))
        ours.append(cpu_seconds(fitter.fit, detuning_hz, batch)[0] / BATCH)
    return np.mean(peer), np.mean(ours)


def flawed(label, sets, settings):
    pairs = list(zip(sets, settings, strict=True))
    found = score([(each, TraceFitter(used).fit(each.detuning_hz, each.traces)) for each, used in pairs])
    times = np.array([seconds_a_trace(used, s.detuning_hz, s.traces, s.linewidth_hz) for s, used in pairs])
    ratios = times[:, 0] / times[:, 1]
    shares = " | ".join(f"{found[key]:.1%}" for key in ("wrong", "right", "within_5", "sigma", "limits"))
    print(
        f"| {label} | {shares} | {found['rf_off_ok']} | {times[:, 0].sum() / times[:, 1].sum():.0f} | "
        f"{ratios.min():.0f} ({sets[ratios.argmin()].name}) |"
    )


def measured():
    print("\nMeasured traces, each with 0.5% of noise added 44 times.\n")
    print("| trace | splitting, MHz | total sigma, MHz | times curve_fit |\n|---|---|---|---|")
    for name in MEASURED:
        detuning_hz, trace = measured_trace(name)
        traces = trace + 0.005 * np.random.default_rng(0).standard_normal((44, len(trace)))
        settings = FitSettings(atom="rb", scan="coupling", transition=name[2:5])
        results = TraceFitter(settings).fit(detuning_hz, traces)
        peer, ours = seconds_a_trace(settings, detuning_hz, traces, 27e6)
        total_mhz = np.median(np.hypot(results.sigma_rad_s, results.systematic_rad_s)) / 2e6 / np.pi
        low, high = results.splitting_hz.min() / 1e6, results.splitting_hz.max() / 1e6
        value = "unresolved | " if results.status.all() else f"{low:.1f} to {high:.1f} | {total_mhz:.1f}"
        print(f"| {name} | {value} | {peer / ours:.0f} |")


def main():
    sets = steady_sets()
    print(f"{len(sets)} sets of 44 traces. Wrong: ok, but off by over 5% and 3 total sigma.\n")
    print(
        "| | wrong | from 2 linewidths: ok within 20% | within 5% | median total sigma | upper limits "
        "that hold | RF off read as ok | times curve_fit | on the slowest set |\n|" + "---|" * 9
    )
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        flawed("uncalibrated", sets, [each.settings for each in sets])
        clean = [each for each in sets if each.name.startswith("clean")]
        flawed("the two clean sets", clean, [each.settings for each in clean])
        if "--uncalibrated" not in sys.argv:
            flawed("calibrated", sets, [each.calibrated(Path(folder))[0] for each in sets])
        measured()


if __name__ == "__main__":
    main()
