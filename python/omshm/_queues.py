"""What Queue and PriorityQueue have in common with each other, and with queue.Queue."""

import abc
import math
import time
from typing import Generic, TypeVar

from ._shared import Shared

T = TypeVar("T")

GOT, DONE = 0, 1  # the segment's counters for join()
_MINUS_ONE = (1 << 64) - 1
_FIRST_PAUSE, _LONGEST_PAUSE = 20e-6, 0.1  # between the looks of a join()


def seconds_of(block: bool, timeout: float | None) -> float:
    """How long a call may wait, by the rules of queue.Queue."""
    if not block:
        return 0.0
    if timeout is None:
        return math.inf
    if not timeout >= 0:
        raise ValueError("'timeout' must be a non-negative number")
    return timeout


class BaseQueue(Shared, abc.ABC, Generic[T]):
    """join() compares two shared counts: of the jobs that get() has removed, and of the calls of task_done()."""

    @property
    def maxsize(self) -> int:
        """The most that it holds at present, or 0 for no limit."""
        return 0

    @abc.abstractmethod
    def put(self, item: T, block: bool = True, timeout: float | None = None) -> None: ...

    @abc.abstractmethod
    def get(self, block: bool = True, timeout: float | None = None) -> T: ...

    @abc.abstractmethod
    def qsize(self) -> int: ...

    @abc.abstractmethod
    def _got(self) -> int: ...

    def put_nowait(self, item: T) -> None:
        self.put(item, False)

    def get_nowait(self) -> T:
        return self.get(False)

    def empty(self) -> bool:
        return self.qsize() == 0

    def full(self) -> bool:
        return 0 < self.maxsize <= self.qsize()

    def task_done(self) -> None:
        """Says that a job from get() is finished. A job from claim() needs no such call."""
        if self._segment.count(DONE, 0) < (got := self._got()):
            done = self._segment.count(DONE, 1)
            if done <= got or done <= self._got():
                return
            self._segment.count(DONE, _MINUS_ONE)  # another process has made the last call that was owed
        raise ValueError("task_done() called too many times")

    def join(self) -> None:
        """Waits until the queue is empty, and task_done() has been called for each job that get() has returned."""
        start = time.monotonic()
        while True:
            done = self._segment.count(DONE, 0)  # first, or a job that adds another before it ends could be overlooked
            if self.qsize() == 0 and done >= self._got():
                return
            time.sleep(min(max((time.monotonic() - start) / 8, _FIRST_PAUSE), _LONGEST_PAUSE))
