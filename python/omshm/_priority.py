"""The priority queue."""

import numbers
import queue
import struct
from typing import TypeVar

from . import _core
from ._codec import decode, encode
from ._errors import Error, is_from_outside
from ._queues import DONE, BaseQueue, seconds_of
from ._shared import Record

T = TypeVar("T")

_QUEUE = b"python"

# The library's priorities have 64 bits, which all floats alone would use up. So the smallest and largest floats give up three
# bits, and that makes room for every int up to _INTS. Segments outlive releases, so none of this may change.
_SMALL, _DENSE, _INTS, _LARGE = 2.0**-400, 2**53, 2**62, 2.0**400
_ZERO = 1 << 63
_FLOAT, _WORD = struct.Struct("d"), struct.Struct("Q")


def _bits(size: float) -> int:
    """They rise with the size."""
    word: int = _WORD.unpack(_FLOAT.pack(size))[0]
    return word


# The rank at which each range of sizes begins.
_AT_SMALL = _bits(_SMALL) // 8
_AT_DENSE = _AT_SMALL + _bits(_DENSE) - _bits(_SMALL)
_AT_INTS = _AT_DENSE + _INTS - _DENSE
_AT_LARGE = _AT_INTS + _bits(_LARGE) - _bits(_INTS)
_SMALL_BITS = _bits(_SMALL)


def _rank_of_size(size: float) -> int:
    if size < _SMALL:
        return (_bits(size) + 7) // 8
    if size < _DENSE:
        return _AT_SMALL + _bits(size) - _SMALL_BITS
    if size <= _INTS:
        return _AT_DENSE + int(size) - _DENSE
    try:
        is_float = float(size) == size
    except OverflowError:
        is_float = False
    if not is_float:
        raise ValueError("a priority cannot be NaN, or an int beyond ±2**62 that no float equals; math.inf is the last of all")
    if size < _LARGE:
        return _AT_INTS + _bits(size) - _bits(_INTS)
    return _AT_LARGE + (_bits(size) - _bits(_LARGE)) // 8


def _rank(priority: float) -> int:
    """A word that orders as the priority does."""
    if not isinstance(priority, int | float):
        if not isinstance(priority, numbers.Integral):
            raise TypeError(f"a priority must be an int or a float, not {type(priority).__name__}")
        priority = int(priority)
    size = _rank_of_size(abs(priority))
    return _ZERO - size if priority < 0 else _ZERO + size


class PriorityQueue(BaseQueue[tuple[float, T]]):
    """Like queue.PriorityQueue of (priority, object), for all processes that open the name.

    The lowest priority comes first, and among equals the oldest, so the objects are never compared. Ints and floats may be
    mixed. Floats below 1e-120 or above 1e120 are told apart by 14 digits only.
    """

    __module__ = "omshm"
    _FEATURES = _core.QUEUES

    def __init__(self, name: str, *, owner: int | str | None = None) -> None:
        super().__init__(name, None, owner)

    def _adopt(self, segment: _core.Segment) -> None:
        super()._adopt(segment)
        self._queue = segment.queue_open(_QUEUE)

    def qsize(self) -> int:
        return self._segment.queue_length(self._queue)

    def put(self, item: tuple[float, T], block: bool = True, timeout: float | None = None) -> None:
        """Adds a pair. The queue has no maxsize, so this waits only for a lock that a stopped process holds."""
        if not isinstance(item, tuple | list) or len(item) != 2:
            raise TypeError("a PriorityQueue holds pairs of (priority, object)")
        try:
            self._segment.queue_put(self._queue, _rank(item[0]), encode(item), seconds_of(block, timeout))
        except Error as error:
            if error.status != _core.ETIMEDOUT:
                raise
            raise queue.Full(str(error)) from None

    def get(self, block: bool = True, timeout: float | None = None) -> tuple[float, T]:
        """Removes the first pair and returns it. While there is none it waits, or raises queue.Empty.

        The pair is the caller's from then on, and is lost if the caller dies. An exception out of this call loses none: the pair
        goes back to its place, or behind others of its priority if it cannot be unpickled.
        """
        held: list[Record] = []
        try:
            self._segment.queue_borrow(held, self._queue, seconds_of(block, timeout))
            pair: tuple[float, T] = decode(held[0][3])
            return pair
        except BaseException as error:
            for number, rank, _, data in held:
                is_unreadable = isinstance(error, Exception) and not is_from_outside(error)
                self._segment.queue_put_back(self._queue, rank, 0 if is_unreadable else number, data)
                self._segment.count(DONE, 1)
            raise

    def _got(self) -> int:
        """The library's own count, as only that rises in the same instant as the queue gets shorter."""
        return self._segment.stats()["queue_pops"]
