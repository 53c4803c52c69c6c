"""What a result was computed with: versions, commit and machine."""

import contextlib
import functools
import json
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import msctbench
from msctbench.bench.provenance.fingerprint import digest
from msctbench.compiled.threads import thread_count

_LIBRARIES = ("numpy", "scipy", "numba", "scikit-image", "spekpy", "xraydb", "hydra-core", "mlflow")


def describe(launcher: str = "basic") -> dict[str, str]:
    """Timings are comparable only between runs with the same `machine` and `host`."""
    threads = thread_count()
    target = f" as {name}" if (name := os.environ.get("NUMBA_CPU_NAME")) else ""
    kind = "" if launcher.endswith(" workers") else " launcher"
    shared = "" if launcher == "basic" else f", {launcher}{kind}"
    return {
        **_software(),
        "cpu": cpu_name(),
        "threads": str(threads),
        "machine": f"{cpu_name()}{target}, {threads} thread{'s' * (threads > 1)}{shared}",
        "host": digest(platform.node())[:8],
    }


@functools.cache
def cpu_name() -> str:
    with contextlib.suppress(OSError, KeyError):
        return name_in_cpuinfo(Path("/proc/cpuinfo").read_text())
    return platform.processor() or platform.machine()


def name_in_cpuinfo(text: str) -> str:
    """Virtual machines give CPUs of many speeds one name, so one without a number gets its own."""
    pairs = (line.partition(":") for line in text.splitlines())
    fields = {key.strip(): value.strip() for key, _, value in pairs}
    name = fields["model name"]
    if any(map(str.isdigit, name)) or not {"cpu family", "model"} <= fields.keys():
        return name
    return f"{name} (family {fields['cpu family']}, model {fields['model']})"


def peak_memory_mb() -> float:
    """The most that this process has held so far, imports and earlier jobs included."""
    with contextlib.suppress(OSError):  # on Linux, `ru_maxrss` may be that of the parent process
        return (
            int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
            * 1024
            / 1e6
        )
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


@functools.cache
def _software() -> dict[str, str]:
    return {
        "version.msctbench": msctbench.__version__,
        "version.python": platform.python_version(),
        **{f"version.{name}": metadata.version(name) for name in _LIBRARIES},
        "commit": _commit(),
    }


def _commit() -> str:
    """Of the checkout that this code runs from, or of the git URL that it was installed from."""
    root = Path(__file__).parents[3]
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        if (root / ".git").exists():
            command = [
                "git",
                "-C",
                str(root),
                "describe",
                "--always",
                "--dirty",
                "--abbrev=40",
                "--exclude=*",
            ]
            return subprocess.run(
                command, capture_output=True, text=True, check=True
            ).stdout.strip()
    with contextlib.suppress(KeyError, metadata.PackageNotFoundError):
        origin = metadata.distribution("msctbench").read_text("direct_url.json")
        return str(json.loads(origin or "{}")["vcs_info"]["commit_id"])
    return "unknown"
