"""The whole of `rydaq doctor`: the bench file's physics, then its instruments and cells."""

from contextlib import ExitStack, closing
from pathlib import Path

from daq.drivers import Transcript
from daq.errors import InputError, InstrumentError
from estimator import Solver
from rydaq.bench import Bench, load_bench
from rydaq.doctor.assumptions import assumptions_of
from rydaq.doctor.examination import Examination
from rydaq.doctor.findings import Findings, InstrumentFindings
from rydaq.doctor.physics import physics_problems, silent_defaults
from rydaq.scanning.source import generator_of, turntable_of
from rydaq.simulation import simulated


def check_bench(
    bench: str | Path | Bench,
    simulate: bool = False,
    sweeps: int | None = None,
    transcript: str | Path | None = None,
) -> Findings:
    """Gather every problem of a bench. The generator and the turntable are only asked who they are.

    `sweeps` bounds each read-out, and `transcript` names a new file for the raw exchange with the scopes.
    """
    written = bench if isinstance(bench, Bench) else load_bench(bench)
    problems = physics_problems(written) or _estimator_problems(written)
    try:
        findings = _examine(written, simulate, sweeps, transcript)
    except InputError as error:
        if not problems:
            raise
        findings = Findings()  # an impossible bench may be impossible to simulate too
        problems = list(dict.fromkeys([*problems, str(error)]))
    findings.assumptions = assumptions_of(written)
    findings.problems[:0] = problems
    findings.notes[:0] = silent_defaults(written)
    if written.simulator and not simulate and not all(each.reachable for each in findings.instruments):
        findings.notes.append(
            "This bench is a simulated one: add --simulate, or start `rydaq simulate` first."
        )
    elif written.simulator and not simulate:
        findings.notes.append("[simulator] makes `rydaq run` emulate this bench. On a real one, delete it.")
    return findings


def _estimator_problems(bench: Bench) -> list[str]:
    try:
        if not bench.is_field_probe:
            Solver(*bench.for_angles())
    except InputError as error:
        return [str(error)]
    return []


def _examine(bench: Bench, simulate: bool, sweeps: int | None, transcript: str | Path | None) -> Findings:
    with ExitStack() as stack:
        live = stack.enter_context(simulated(bench)) if simulate else bench
        examination = Examination(live)
        findings = examination.run(sweeps, _new_transcript(Path(transcript), stack) if transcript else None)
        _greet_stimulus(live, findings)
    return findings


def _new_transcript(path: Path, stack: ExitStack) -> Transcript:
    try:
        return Transcript(stack.enter_context(path.open("x", encoding="utf-8")))
    except OSError as error:
        raise InputError(f"cannot create the transcript {path}: {error.strerror}") from error


def _greet_stimulus(bench: Bench, findings: Findings) -> None:
    for device in filter(None, (generator_of(bench), turntable_of(bench))):
        identity = error = None
        try:
            with closing(device):
                identity = device.identify()
        except InstrumentError as failure:
            findings.problems.append(error := str(failure))
        driver = getattr(bench, device.name).driver
        findings.instruments.append(InstrumentFindings(device.name, driver, identity, not error, None, error))
