"""Where the live chain spends processor time, by the number of sweeps that one arming takes. Needs Linux."""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait

import psutil

from benchmarks.chain import WINDOWS, ready_to_acquire
from rydaq.bench import load_bench
from rydaq.examples import example_path

STAGE_BY_THREAD_PREFIX = {
    "fit": "fit",
    "record": "journal",
    "convert": "HDF5",
    "Thread": "emulators",
}


def thread_times_s() -> dict[tuple[int, str], float]:
    names = {thread.native_id: thread.name for thread in threading.enumerate()}
    return {
        (thread.id, stage): thread.user_time + thread.system_time
        for thread in psutil.Process().threads()
        for prefix, stage in STAGE_BY_THREAD_PREFIX.items()
        if names.get(thread.id, "").startswith(prefix)
    }


def seconds_per_window(batch_sweeps: int, windows: int = WINDOWS) -> list[float]:
    """Of each stage, then of the wall clock."""
    bench = load_bench(example_path("paper"), [f"acquisition.batch_sweeps={batch_sweeps}"])
    with ready_to_acquire(bench) as acquisition, ThreadPoolExecutor(1, "acquire") as pool:
        before, latest, started_s = thread_times_s(), {}, time.perf_counter()
        started_cpu_s = time.process_time()
        running = pool.submit(acquisition.acquire, bench.snapshots_for(windows))
        while wait([running], 0.1).not_done:  # sampled, as some threads end with the run
            latest |= thread_times_s()
        running.result()
        wall_s, cpu_s = time.perf_counter() - started_s, time.process_time() - started_cpu_s
    spent_s = Counter()
    for (thread, stage), total_s in latest.items():
        spent_s[stage] += total_s - before.get((thread, stage), 0)
    stages_s = [spent_s[stage] for stage in STAGE_BY_THREAD_PREFIX.values()]
    # The read-out's threads end too soon to be sampled, so it is what remains.
    return [each_s / windows for each_s in (cpu_s - sum(stages_s), *stages_s, wall_s)]


def main() -> None:
    seconds_per_window(512, windows=1)  # loads the kernels
    columns = ["`batch_sweeps`", "read-out", *STAGE_BY_THREAD_PREFIX.values(), "wall clock"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for batch_sweeps in (128, 256, 512):
        print(
            f"| {batch_sweeps} | {' | '.join(f'{each:.2f}' for each in seconds_per_window(batch_sweeps))} |"
        )


if __name__ == "__main__":
    main()
