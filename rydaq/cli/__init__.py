"""The `rydaq` command. Each module here adds its commands, and imports heavy libraries only when run."""

import importlib
import io
import logging
import pkgutil
import sys
from collections.abc import Sequence

from daq.errors import InputError, RydaqError
from rydaq.cli.app import Invocation, build_command
from rydaq.logs import Logs
from rydaq.terminal import remark

__all__ = ["main"]

_log = logging.getLogger(__name__)

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command and exit. Without `arguments` they are the process's own, and so is its stdout."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the code page lacks must not end a run
        sys.stdout.reconfigure(errors="backslashreplace")
    with Logs() as logs:
        try:
            build_command()(arguments, prog_name="rydaq", obj=Invocation(logs, arguments is None))
        except (RydaqError, OSError, MemoryError) as error:
            _log.info("the command failed", exc_info=True)
            remark("\n".join([f"error: {_described(error)}", *getattr(error, "__notes__", ())]))
            sys.exit(2 if isinstance(error, InputError) else 1)
        except Exception:
            _log.critical("a fault in rydaq itself", exc_info=True, extra={"shown": True})
            raise


def _described(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "this computer has not enough free memory" + (f" ({error})" if str(error) else "")
    return str(error)
