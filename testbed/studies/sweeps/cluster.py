"""Running points on the workers of a Dask scheduler."""

import itertools
import json
import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from nodes.errors import InputError, RunError
from testbed.studies.sweeps.point import failed_result
from testbed.studies.sweeps.pool import Results, Task, run_in_child

_CONNECT_SECONDS = 10
_IN_FLIGHT = 2000  #: enough to feed a large cluster, without handing it a whole grid at once

log = logging.getLogger("testbed.sweep")


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask; run: pip install 'dask[distributed]'") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty; write it like tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{address} is no scheduler address; write it like tcp://127.0.0.1:8786") from error
    except OSError as error:
        raise RunError(f"no Dask scheduler answers at {address}; start it with `dask scheduler`") from error
    with _quiet(logging.getLogger("distributed.client")), client:
        if not client.nthreads():
            log.info("the scheduler has no workers yet; waiting for `dask worker %s`", address)
        yield client


@contextmanager
def _quiet(logger: logging.Logger) -> Iterator[None]:
    """The client logs a page of tracebacks when its scheduler goes away. We say so in one line."""
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def run_on_cluster(tasks: Iterable[Task], client: Any) -> Results:
    from distributed import as_completed

    pending, points, finished = iter(tasks), {}, as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for task in itertools.islice(pending, count):
            future = client.submit(run_in_child, json.dumps(task), pure=False)
            points[future.key] = task["point"]
            finished.add(future)

    submit(_IN_FLIGHT)
    for future in finished:
        point = points.pop(future.key)
        if future.status == "error":
            error = future.exception()
            yield failed_result(point, f"the Dask worker failed: {type(error).__name__}: {error}")
        else:
            try:
                text = future.result()
            except (CancelledError, OSError) as lost:
                raise RunError("the connection to the Dask scheduler was lost") from lost
            yield json.loads(text)
        submit(1)
