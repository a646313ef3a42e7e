"""The first-in, first-out queue, whose jobs can outlive their workers."""

import contextlib
import os
import queue
import threading
from collections.abc import Iterator
from math import inf
from time import monotonic
from typing import TypeVar

from . import _core
from ._codec import decode, encode_item
from ._core import CLAIM, TAIL
from ._errors import Error, StaleError, is_from_outside
from ._queues import GOT, BaseQueue, seconds_of
from ._shared import UNBOUNDED, Record

T = TypeVar("T")

_RELEASE_TIMEOUT = 0.05


class Queue(BaseQueue[T]):
    """Like queue.Queue, for all processes that open the name. claim() takes a job without the risk of losing it.

    A claimed job is still in the queue, so it counts in qsize() and towards `maxsize`. A maxsize of 0 takes that of an existing
    queue, and otherwise sets no limit.
    """

    __module__ = "omshm"
    _FEATURES = _core.RECORDS

    def __init__(self, name: str, maxsize: int = 0, *, owner: int | str | None = None) -> None:
        super().__init__(name, maxsize if maxsize > 0 else None, owner)

    @property
    def maxsize(self) -> int:
        return self._segment.stats()["max_capacity"] % UNBOUNDED

    def qsize(self) -> int:
        return len(self._segment)

    def put(self, item: T, block: bool = True, timeout: float | None = None) -> None:
        """Adds a job at the end. At `maxsize` it waits for room, or raises queue.Full."""
        number, data = encode_item(item)
        left = inf if block and timeout is None else seconds_of(block, timeout)
        deadline = monotonic() + left
        is_full = False
        while True:
            try:
                if is_full:
                    self._segment.wait_room(len(data), left)
                self._segment.put(TAIL, b"", data, number, 0, left)
                return
            except Error as error:
                if error.status not in (_core.EFULL, _core.ETIMEDOUT) or not self._can_fit(data):
                    raise
                if not is_full:
                    cause = str(error)
                if (left := deadline - monotonic()) <= 0:
                    is_at_maxsize = 0 < self.maxsize <= len(self._segment)
                    raise queue.Full(f"segment '{self.name}': it is at its maxsize of {self.maxsize}" if is_at_maxsize else cause) from None
                is_full = True

    def _can_fit(self, data: bytes) -> bool:
        """False if the segment has a max_bytes that is too small for this record alone. records.h has the sizes."""
        limit = self._segment.stats()["max_bytes"]
        return limit == 0 or len(data) + 8 <= limit // 64 * 64

    def get(self, block: bool = True, timeout: float | None = None) -> T:
        """Removes the first job that is not claimed, and returns it. While there is none it waits, or raises queue.Empty.

        The job is the caller's from then on, and is lost if the caller dies. An exception out of this call loses none.
        """
        segment = self._segment
        held: list[Record] = []
        try:
            segment.take(held, CLAIM, inf if block and timeout is None else seconds_of(block, timeout))
            job = self._job_of(held[0])
            try:
                del segment[held[0][0], GOT]  # Python runs signal handlers after a call, but not after this statement
                return job
            except StaleError:
                pass  # another program has cancelled that job
        except BaseException:
            self._release(held)
            raise
        return self.get(block, timeout)

    @contextlib.contextmanager
    def claim(self, timeout: float | None = None) -> Iterator[T]:
        """`with queue.claim() as job:` waits as get() does, but leaves the job in its place, where others pass over it.

        The job is removed when the block ends. It is offered again if the block raises, or if this process dies or closes the
        queue. So it may run twice, and must be safe to repeat.
        """
        held: list[Record] = []
        try:
            self._segment.take(held, CLAIM, seconds_of(True, timeout))
            claimant = os.getpid()
            yield self._job_of(held[0])
            if os.getpid() == claimant:
                with contextlib.suppress(StaleError):
                    del self._segment[held[0][0]]
        except BaseException:
            self._release(held)
            raise

    def _job_of(self, record: Record) -> T:
        """A job that this process cannot unpickle goes to the back, where it keeps no other job waiting."""
        item, value, _, data = record
        try:
            job: T = decode(data) if data else value
        except Exception as error:
            if not is_from_outside(error):
                with contextlib.suppress(StaleError):
                    self._segment.move(item, TAIL, 0)
            raise
        return job

    def _release(self, held: list[Record], timeout: float = _RELEASE_TIMEOUT) -> None:
        """There may be no claim left: the job is gone, the queue has been closed, or this is a forked child."""
        for record in held:
            try:
                self._segment.release(record[0], timeout)
            except (StaleError, ValueError):
                pass
            except Error as error:
                if error.status != _core.ETIMEDOUT:
                    raise
                # A stopped process holds the lock, and the exception under way may be a Ctrl-C that is to end this very wait.
                threading.Thread(target=self._release, args=(held, inf), daemon=True).start()

    def _got(self) -> int:
        return self._segment.count(GOT, 0)
