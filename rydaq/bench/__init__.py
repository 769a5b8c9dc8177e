"""The bench file: one TOML file that describes the whole bench."""

from rydaq.bench.loading import load_bench
from rydaq.bench.model import Bench
from rydaq.bench.stored import capture_bench, find_bench

__all__ = ["Bench", "capture_bench", "find_bench", "load_bench"]
