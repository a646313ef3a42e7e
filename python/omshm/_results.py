"""The Cache in which lru_cache keeps results, and the *run* to which they belong.

A run lasts while some process has the cache open. Each such process holds a read lock on two bytes of the segment's file, at an
offset that is the run's number, and the kernel drops that lock when the process ends in any way.
"""

import fcntl
import os
import secrets
import struct
import weakref
from typing import Any

from ._cache import Cache
from ._codec import encode_key

_RUNS = 2  # the segment's counter of the times that a process has joined one
_FIRST_OFFSET, _OFFSETS = 1 << 62, 1 << 61  # which the library leaves to its users
_FLOCK = struct.Struct("hhqqi4x")
_OF_A_RUN, LASTING = b"memo:", b"memo="  # the beginnings of keys


def _ask_kernel(fd: int, command: int, kind: int, offset: int, length: int) -> int | None:
    """The offset of the lock in its answer."""
    kind, _, offset, _, _ = _FLOCK.unpack(fcntl.fcntl(fd, command, _FLOCK.pack(kind, os.SEEK_SET, offset, length, 0)))
    return None if kind == fcntl.F_UNLCK else offset


class Results:
    def __init__(self, cache: Cache[bytes, Any]) -> None:
        self.cache = cache
        self.prefix = _OF_A_RUN + self._join_run().to_bytes(8, "little")

    def __reduce__(self) -> tuple[Any, ...]:
        return Results, (self.cache,)

    def _join_run(self) -> int:
        """Processes that start together choose the same number: whoever has raised the counter holds its lock already."""
        segment = self.cache._segment
        try:
            fd = os.open(f"/dev/shm/omshm.{self.cache.name.removeprefix('/')}", os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
        except FileNotFoundError:
            return secrets.randbits(64)
        weakref.finalize(self, os.close, fd).atexit = False
        number = (segment.stats()["created_ms"] << 16) + segment.count(_RUNS, 0)  # a restore begins the count anew
        current = _ask_kernel(fd, fcntl.F_OFD_GETLK, fcntl.F_WRLCK, _FIRST_OFFSET, _OFFSETS)
        run = current or _FIRST_OFFSET + 4 * number % _OFFSETS
        _ask_kernel(fd, fcntl.F_OFD_SETLK, fcntl.F_RDLCK, run, 2)
        segment.count(_RUNS, 1)
        if not current:
            self._drop_other_runs(run)
        return run

    def _drop_other_runs(self, run: int) -> None:
        any_run, this_run = encode_key(_OF_A_RUN), encode_key(_OF_A_RUN + run.to_bytes(8, "little"))
        for item, _, key, _ in self.cache._records():
            if key.startswith(any_run) and not key.startswith(this_run):
                self.cache._segment.extract(item)
