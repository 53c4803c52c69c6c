"""`msctbench ui`."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from msctbench.commands.options import parse_with_store, parser_for
from msctbench.errors import InputError
from msctbench.terminal import note, printable

if TYPE_CHECKING:
    from msctbench.bench.storage.store import Store

_HOST = "127.0.0.1"
_USUAL_PORT = 5000
_START_SECONDS = 120


def main(arguments: Sequence[str]) -> int:
    parser = parser_for("ui", "The server listens on this machine only.")
    parser.add_argument(
        "--port", type=int, help=f"default: {_USUAL_PORT}, or any free one if that is taken"
    )
    options = parse_with_store(parser, arguments)

    from msctbench.bench.storage.store import Store
    from msctbench.report.mlflow_ui.dashboard import install_views

    store = Store(options.results_dir, create=False)
    links = install_views(store, options.experiment) or {"MLflow": "/"}
    if store.uri.startswith(("http://", "https://")):  # it has its own UI
        _print_links(str(store).rstrip("/"), links)
        return 0
    port = _free_port(options.port)
    with contextlib.suppress(KeyboardInterrupt), _server(store, port) as server:
        _print_links(f"http://{_HOST}:{port}", links)
        note("Press Ctrl-C to stop.")
        return int(server.wait() != 0)
    return 0


def _print_links(address: str, links: dict[str, str]) -> None:
    for name, link in links.items():
        print(printable(f"{name}: {address}{link}"), flush=True)


def _free_port(wanted: int | None) -> int:
    for port in (_USUAL_PORT, 0) if wanted is None else (wanted,):
        with (
            contextlib.suppress(OSError, OverflowError),
            socket.create_server((_HOST, port)) as probe,
        ):
            return int(probe.getsockname()[1])
    raise InputError(f"Port {wanted} is not free. Choose another with --port, or leave it out.")


@contextlib.contextmanager
def _server(store: "Store", port: int) -> Iterator[subprocess.Popen[bytes]]:
    import psutil

    command = [
        sys.executable,
        "-m",
        "mlflow",
        "server",
        "--host",
        _HOST,
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    command += [
        "--backend-store-uri",
        store.uri,
        "--artifacts-destination",
        str(store.results_dir / "artifacts"),
    ]
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that `kill` stops the server too
    note("Starting MLflow.")
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        try:
            if not _comes_up(server, port):
                log.seek(0)
                last = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise InputError(f"MLflow's server did not start: {last}")
            yield server
        finally:
            with contextlib.suppress(psutil.Error):
                family = [
                    *psutil.Process(server.pid).children(recursive=True),
                    psutil.Process(server.pid),
                ]
                for process in family:
                    process.terminate()
                for process in psutil.wait_procs(family, timeout=5)[1]:
                    process.kill()


def _comes_up(server: subprocess.Popen[bytes], port: int) -> bool:
    import http.client

    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        connection = http.client.HTTPConnection(_HOST, port, timeout=5)
        with (
            contextlib.suppress(OSError, http.client.HTTPException),
            contextlib.closing(connection),
        ):
            connection.request("GET", "/health")
            return connection.getresponse().status == 200
        time.sleep(0.2)
    return False
