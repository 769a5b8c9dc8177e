"""How the fit's functions are compiled."""

from pathlib import Path
from typing import Any, cast

from numba.extending import register_jitable

from daq.kernels import Function, kernel

_SOURCES = tuple(
    Path(__file__).parents[1] / name for name in ("engine", "samples", "model", "search", "verdict")
)


def inner(function: Function, **options: Any) -> Function:
    """Make a function callable from kernels."""
    return cast(Function, register_jitable(error_model="numpy", **options)(function))


def entry(function: Function, notice: str | None = None) -> Function:
    """Make a kernel that Python calls."""
    return kernel(function, _SOURCES, notice)
