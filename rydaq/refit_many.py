"""`rydaq.refit`."""

from collections.abc import Callable, Sequence
from pathlib import Path

from daq.workers import Workers
from rydaq.bench import Bench, load_bench
from rydaq.refitting import Changes, Outcome, first_parts, refit_captures


def refit(
    captures: str | Path | Sequence[str | Path],
    out: str | Path,
    config: str | Path | Bench | None = None,
    calibration: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    each: Callable[[Outcome, int], object] = lambda outcome, total: None,
) -> list[Outcome]:
    """Fit the raw traces of captures again, into new captures of the same names in the folder `out`.

    `config` gives [fit] and [sweep], and `calibration` a lineshape. The same call resumes. Several captures
    share `workers` processes, by default one per core, for which a script needs `if __name__ == "__main__":`.
    Each outcome is a dict as in `rydaq refit --json`; `each` gets it at once, with the number of captures.
    """
    bench = config if config is None or isinstance(config, Bench) else load_bench(config)
    changes = Changes(bench, Path(calibration).absolute() if calibration else None)
    sources = first_parts([Path(captures)] if isinstance(captures, str | Path) else list(map(Path, captures)))
    pool, outcomes = Workers(workers, scheduler), []
    for outcome in refit_captures(sources, Path(out), changes, pool):
        outcomes.append(outcome)
        each(outcome, len(sources))
    return outcomes
