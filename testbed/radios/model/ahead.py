"""Advancing several iterators on threads, while their items come out in an order that no thread affects."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

#: Compiled code cannot be interrupted. A thread that takes longer to finish its item is left running.
_CLOSING_SECONDS = 2.0


def in_background(function: Callable[[], T]) -> Future[T]:
    """Call it on a thread of its own. The main thread stays free to take signals."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, name="replicas", daemon=True).start()
    return future


def work_ahead(
    iterators: Iterable[Iterator[T]], turns: int, threads: int, ahead: int
) -> Generator[T, None, None]:
    """The first `turns` iterators give an item each in turn, and when one ends the next takes its place.

    Up to `ahead` items are made before they are asked for. An exception is raised where its item would have
    come. Closing the result waits for the threads, for a limited time.
    """
    waiting = ((items, deque[Future[T]]()) for items in iterators)
    jobs: list[tuple[Iterator[T], deque[Future[T]]]] = []  # in the order of their next turns

    def running() -> list[Future[T]]:
        return [made[-1] for _, made in jobs if made and not made[-1].done()]

    def start_more(wanted_now: bool) -> None:
        idle, room = threads - len(running()), ahead - sum(len(made) for _, made in jobs)
        for items, made in (*sorted(jobs[:turns], key=lambda job: len(job[1])), *jobs[turns:]):
            can_go_on = not made or (made[-1].done() and not made[-1].exception())
            if idle and can_go_on and (room > 0 or (wanted_now and not made and made is jobs[0][1])):
                made.append(in_background(partial(next, items)))
                idle, room = idle - 1, room - 1

    try:
        while jobs := jobs + list(islice(waiting, max(turns, 2 * threads) - len(jobs))):
            made = jobs[0][1]
            while not (made and made[0].done()):
                start_more(wanted_now=True)
                if not (made and made[0].done()):
                    wait(running(), return_when=FIRST_COMPLETED)
            job, future = jobs.pop(0), made.popleft()
            if not isinstance(future.exception(), StopIteration):
                item = future.result()
                jobs.insert(turns - 1, job)
                start_more(wanted_now=False)
                yield item
    finally:
        wait(running(), _CLOSING_SECONDS)
