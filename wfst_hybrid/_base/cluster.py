"""Work on a Dask cluster. Its workers need this package, and must see the same files under the same paths."""

import logging
import os
import subprocess
import sys
import tempfile
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle  # comes with Dask

from wfst_hybrid._base.errors import InputError, require

logger = logging.getLogger(__name__)

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_CONNECT_SECONDS = 10
_IN_FLIGHT = 2000  # tasks: enough for a large cluster, and memory stays flat


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`, such as tcp://host:8786."""
    distributed = require("distributed", "--scheduler", '"wfst-hybrid[cluster]"')
    if not address.strip():  # Dask would start a cluster of its own.
        raise InputError("the scheduler's address is empty")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            logger.info("waiting for workers to join %s", address)
        yield client


def cluster_map(
    address: str, function: Callable[[Item], Outcome], items: Iterable[Item], own_process: bool = False
) -> Iterator[Outcome | InputError]:
    """Like `map`, on a cluster. Dask gives a dead worker's items to another; one that keeps killing them is an error.

    A worker runs an item on each of its threads. With `own_process`, no two of them share a process, as training and
    timing need: torch's threads and the processor's clock belong to the process. What `function` raises is raised here.
    """
    with connect(address) as client:
        from distributed import KilledWorker

        # As the result of a task, the function is sent once, and each worker keeps one copy for all its items.
        # In closures, Dask neither looks inside things nor takes a part of them for a task.
        shared = client.submit(lambda: function, key=f"wfst-hybrid-{uuid.uuid4().hex}")

        def submit(number: int, item: Item) -> Any:
            return client.submit(_task(item, own_process), shared, pure=False, priority=-number)

        def outcome(item: Item, future: Any) -> Outcome | InputError:
            try:
                with suppress(KilledWorker):
                    return future.result()
                # Dask blames all that a dead worker had queued, so each suspect gets a trial of its own.
                return submit(0, item).result()
            except KilledWorker:
                return InputError("every worker that tried this died; it may need more memory")
            except CancelledError:
                raise InputError(f"the scheduler at {address} went away, or cancelled the work") from None

        pending: deque[tuple[Item, Any]] = deque()
        for number, item in enumerate(items):
            pending.append((item, submit(number, item)))
            if len(pending) > _IN_FLIGHT:
                yield outcome(*pending.popleft())
        while pending:
            yield outcome(*pending.popleft())


def _task(item: Item, own_process: bool) -> Callable[[Callable[[Item], Outcome]], Outcome | InputError]:

    def wfst_hybrid(function: Callable[[Item], Outcome]) -> Outcome | InputError:
        return call_alone(function, item) if own_process else function(item)

    return wfst_hybrid


# Giving a task a process to itself, on a Dask worker that runs several at once.
#
# A worker is a daemon process, so `multiprocessing` refuses to start children in it.

_THIS_PROCESS = threading.Lock()


def call_alone(function: Callable[[Item], Outcome], item: Item) -> Outcome | InputError:
    """Call the function in this process or, if another such call has it, in a new one."""
    if not _THIS_PROCESS.acquire(blocking=False):
        return _call_in_child(function, item)
    try:
        return function(item)
    finally:
        _THIS_PROCESS.release()


def _call_in_child(function: Callable[[Item], Outcome], item: Item) -> Outcome | InputError:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "call")
        path.write_bytes(cloudpickle.dumps((function, item)))
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-P", "-m", __name__, str(path)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as child:
            if status := child.wait():
                return InputError(f"the process that took it died with status {status}; is memory short?")
        has_raised, outcome = cloudpickle.loads(path.read_bytes())
    if has_raised:
        raise outcome
    return outcome


def _answer(path: Path) -> None:
    # On Windows, loading a library can wait for a read of standard input to end, so the pipe is moved elsewhere.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_end_with_parent, args=[pipe], daemon=True).start()
    function, item = cloudpickle.loads(path.read_bytes())
    try:
        answer = (False, function(item))
    except Exception as error:
        answer = (True, error)
    path.write_bytes(cloudpickle.dumps(answer))


def _end_with_parent(pipe: int) -> None:
    """If the worker dies, Dask gives the task to another, which would wait for this process's locks."""
    os.read(pipe, 1)  # Nothing is ever sent, so this returns when the pipe closes.
    os._exit(1)


if __name__ == "__main__":
    _answer(Path(sys.argv[1]))
