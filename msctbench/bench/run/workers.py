"""Worker processes that stay warm from task to task, and that a task may kill or hang.

The pools of the standard library and of joblib break as a whole when one process dies, and
cannot say which task killed it.
"""

import contextlib
import functools
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
import types
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import wait
from typing import Any

from msctbench.terminal import show_warning

_POLL_SECONDS = 0.5  # a worker's own children can hold its pipe open after it has died
_EXIT_SECONDS = 2.0
_DYING_SECONDS = 10.0


@dataclass(frozen=True)
class Death:
    """Takes the place of the result of a task whose process is gone."""

    reason: str


class Worker:
    """Its process starts with its first task, and anew after a death. `set_up` runs there first."""

    def __init__(self, forked: bool, set_up: Callable[[], object]) -> None:
        self.busy = False
        self.ticket: Any = None  # names its present or latest task, for the caller
        self.pipe: Any = None
        self._forked = forked
        self._set_up = set_up
        self._process: Any = None
        self._timeout_seconds: float | None = None
        self._began = 0.0

    def get_ready(self, task: Callable[[], object]) -> None:
        """Have it start on work that the next task needs. No answer comes, and no error."""
        self._send(task, answered=False)

    def give(self, ticket: Any, task: Callable[[], Any], timeout_seconds: float | None) -> None:
        self._send(task, answered=True)
        self.busy = True
        self.ticket = ticket
        self._timeout_seconds = timeout_seconds
        self._began = time.monotonic()

    def answer(self) -> Any:
        """The task's result, a `Death`, or None while it runs. Raises what the task raised."""
        alive = self._process.is_alive()
        if self.pipe.poll():
            try:
                result = self.pipe.recv()
            except (EOFError, OSError):
                alive = False
            else:
                self.busy = False
                if isinstance(result, BaseException):
                    raise result
                return result
        if not alive:
            self._process.join(_EXIT_SECONDS)
            reason = _cause_of_death(self._process.exitcode)
        elif self._timeout_seconds and time.monotonic() - self._began > self._timeout_seconds:
            reason = f"it was stopped after timeout_seconds={self._timeout_seconds:g}"
        else:
            return None
        self.stop()
        return Death(reason)

    def wait(self) -> Any:
        """`answer`, once there is one."""
        while (answer := self.answer()) is None:
            self.pipe.poll(_POLL_SECONDS)
        return answer

    def stop(self, at_once: bool = False) -> None:
        if self._process:
            if not (self.busy or at_once):
                with contextlib.suppress(OSError):
                    self.pipe.send(None)
                self._process.join(_EXIT_SECONDS)
            if self._process.is_alive():
                kill_family(self._process.pid)
            self._process.join()
            self.pipe.close()
        self._process = None
        self.busy = False

    def _send(self, task: Callable[[], object], answered: bool) -> None:
        if not (self._process and self._process.is_alive()):
            self._start()
        with contextlib.suppress(OSError):  # `answer` tells of a death
            self.pipe.send((task, answered))

    def _start(self) -> None:
        self.stop()
        context: Any = multiprocessing.get_context("fork" if self._forked else "spawn")
        self.pipe, theirs = context.Pipe()
        arguments = (theirs, self._set_up, gc.get_threshold())
        self._process = context.Process(target=_serve, args=arguments, daemon=True)
        with _plain_parent():
            self._process.start()
        theirs.close()


class InThisProcess(Worker):
    """No isolation and no time limit, but a debugger works."""

    def get_ready(self, task: Callable[[], object]) -> None:
        """It could run beside nothing."""

    def give(self, ticket: Any, task: Callable[[], Any], timeout_seconds: float | None) -> None:
        self.busy = True
        self.ticket = ticket
        self._task = task

    def answer(self) -> Any:
        self.busy = False
        return self._task()


class Pool:
    """`count` workers that share out this process's threads; with 0, this process does the work.

    A `forked` worker starts with all that this process has loaded. That is safe only for code
    which is known to survive a fork.
    """

    def __init__(self, count: int, forked: bool) -> None:
        from msctbench.compiled.threads import thread_count  # a `Worker` alone needs no Numba

        threads = max(1, thread_count() // max(1, count))
        set_up = functools.partial(_use_threads, threads, sharing=count > 1)
        self._workers = [Worker(forked, set_up) for _ in range(count)]
        self._workers = self._workers or [InThisProcess(False, set_up)]
        self.forked = forked and count > 0
        if self.forked:
            _load_numba()

    def idle(self) -> list[Worker]:
        return [worker for worker in self._workers if not worker.busy]

    def busy(self) -> list[Worker]:
        return [worker for worker in self._workers if worker.busy]

    def next_answer(self) -> tuple[Any, Any]:
        """Waits for a busy worker, and returns its ticket and answer. No task may return None."""
        while True:
            for worker in self.busy():
                if (answer := worker.answer()) is not None:
                    return worker.ticket, answer
            wait([worker.pipe for worker in self.busy()], _POLL_SECONDS)

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()


def _serve(pipe: Any, set_up: Callable[[], object], gc_threshold: Sequence[int]) -> None:
    multiprocessing.current_process().daemon = False  # so that a solver may start processes
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # a fork of submitit's process would ignore it
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.set_threshold(*gc_threshold)
    gc.freeze()  # a collection would copy every page that a fork shares
    warnings.showwarning = show_warning
    with contextlib.suppress(EOFError, KeyboardInterrupt, BrokenPipeError):
        set_up()
        while message := pipe.recv():
            task, answered = message
            try:
                result = task()
            except (Exception, KeyboardInterrupt) as error:
                error.add_note(f"In a worker:\n{traceback.format_exc()}")
                result = error
            sys.stdout.flush()
            if answered:
                pipe.send(result)


def _use_threads(threads: int, sharing: bool) -> None:
    import numba

    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    if sharing:
        from threadpoolctl import threadpool_limits

        os.environ["OMP_NUM_THREADS"] = str(threads)  # for libraries that are yet to be loaded
        threadpool_limits(threads)


def _end_with_parent() -> None:
    """An orphan would keep its core, and write into the folder of the job's next try."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


@contextlib.contextmanager
def _plain_parent() -> Iterator[None]:
    """Hides two things that a spawned process would copy.

    It would run the main script again, which a user's script does not expect. And under joblib it
    would ask for a start method that only joblib knows.
    """
    main = sys.modules["__main__"]
    method = multiprocessing.get_start_method(allow_none=True)
    sys.modules["__main__"] = types.ModuleType("__main__")
    multiprocessing.set_start_method("spawn", force=True)
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        multiprocessing.set_start_method(method, force=True)


def _load_numba() -> None:
    """Numba loads much of itself with its first kernel. Here, that is done once for all workers."""
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()


def _cause_of_death(code: int | None) -> str:
    if code is None or code >= 0:
        return f"it ended its own process, with exit code {code}"
    cause = f"its process was killed by signal {-code} ({signal.strsignal(-code)})"
    return cause + ", perhaps for lack of memory" * (-code == signal.SIGKILL)


def kill_family(pid: int) -> None:
    import psutil

    with contextlib.suppress(psutil.Error):
        worker = psutil.Process(pid)
        family = [worker, *worker.children(recursive=True)]
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.kill()
        # A killed process keeps its locks until it has gone. Its parent is left to reap it.
        deadline = time.monotonic() + _DYING_SECONDS
        for process in family:
            with contextlib.suppress(psutil.Error):
                while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                    time.sleep(0.01)
