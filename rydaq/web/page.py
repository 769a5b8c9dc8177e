"""Serves the live page from a thread, on loopback only."""

import socket
import threading
from importlib.util import find_spec
from pathlib import Path
from typing import Self

from daq.errors import InputError
from rydaq.web.run_view import RunView
from rydaq.web.trace_view import FetchTrace, TraceView

_EXTRA = ("starlette", "uvicorn", "plotly")
_MAX_CONNECTIONS = 100


class LivePage(RunView):
    """A context manager. The `on_` methods only store what they are given, so no browser can hold them up."""

    def __init__(self, port: int, fetch_trace: FetchTrace) -> None:
        if missing := [name for name in _EXTRA if find_spec(name) is None]:
            raise InputError(
                f"the live page needs {', '.join(missing)}: install rydaq with its web extra "
                '(in a checkout: pip install ".[web]")'
            )
        super().__init__()
        self._port = port
        self._traces = TraceView(fetch_trace)

    @property
    def url(self) -> str:
        """Where a browser on this computer finds the page."""
        return f"http://127.0.0.1:{self._port}/"

    def __enter__(self) -> Self:
        import uvicorn

        from rydaq.web.routes import make_app

        config = uvicorn.Config(
            make_app(self, self._traces, _plotly_script()),
            loop="asyncio",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="error",
            server_header=False,
            proxy_headers=False,
            limit_concurrency=_MAX_CONNECTIONS,
            timeout_graceful_shutdown=2,
        )
        try:
            self._listener = socket.create_server(("127.0.0.1", self._port))
        except OSError as error:
            raise InputError(
                f"port {self._port} is taken, or not open to this user; "
                "give another --web-port, or 0 for any free one"
            ) from error
        self._port = self._listener.getsockname()[1]
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(
            target=self._server.run, args=([self._listener],), name="page", daemon=True
        )
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.should_exit = True
        self._thread.join(5)
        self._listener.close()


def _plotly_script() -> Path:
    """The wheel ships plotly.js. The Python package itself is slow to import, and not needed."""
    spec = find_spec("plotly")
    script = Path(spec.origin if spec and spec.origin else "").parent / "package_data" / "plotly.min.js"
    if not script.is_file():
        raise InputError(f"the live page needs {script}, which is missing: reinstall plotly")
    return script
