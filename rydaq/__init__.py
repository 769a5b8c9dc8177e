"""The front door for Python. Each name is imported when it is first used, so `import rydaq` is quick."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("rydaq")
    raise AttributeError(name)
