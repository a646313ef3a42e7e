"""The mapping, with its two ways to drop entries: least recently used first, and by age."""

import contextlib
import math
import os
import secrets
from collections.abc import ItemsView, Iterator, MutableMapping, ValuesView
from datetime import timedelta
from time import time_ns
from typing import Any, TypeVar, overload

from . import _core
from ._codec import Key, decode, decode_key, encode, encode_key
from ._core import AFTER, EVICT, HEAD, REPLACE, TAIL, TOUCH
from ._errors import StaleError
from ._shared import UNBOUNDED, Record, Shared, entries_of

K = TypeVar("K", bound=Key)
V = TypeVar("V")
D = TypeVar("D")

# An entry that expires has this bit in its item's value, and below it the time, in nanoseconds since 1970.
_EXPIRES = 1 << 63
_LATEST = (1 << 64) - 1

_SWEEP_LENGTH = 64  # the most entries that Segment.sweep() gives
_SWEEP_EVERY = 16  # stores, so that the sweeps outrun them
_MISSING: Any = object()


def _has_expired(value: int) -> bool:
    return _EXPIRES <= value <= _EXPIRES + time_ns()


class Cache(Shared, MutableMapping[K, V]):
    """A mapping from str, bytes or int to any object.

    With `maxsize` it drops the least recently used entry to make room. Reading or storing an entry uses it; `in` and iteration
    do not. An entry that this object stores expires after `ttl` seconds, for every process.
    """

    __module__ = "omshm"
    _FEATURES = _core.RECORDS

    def __init__(self, name: str, maxsize: int | None = None, ttl: float | timedelta | None = None, *,
                 owner: int | str | None = None) -> None:
        ttl = ttl.total_seconds() if isinstance(ttl, timedelta) else ttl
        if ttl is not None and not ttl > 0:
            raise ValueError(f"ttl is {ttl}; it must be above 0 seconds, or None")
        self._ttl_ns = 0 if ttl is None else math.ceil(min(ttl * 1e9, _EXPIRES))
        super().__init__(name, maxsize, owner)

    def _adopt(self, segment: _core.Segment) -> None:
        super()._adopt(segment)
        stats = segment.stats()
        self._touch = TOUCH if stats["max_capacity"] != UNBOUNDED or stats["max_bytes"] else 0
        self._begin_sweeps()
        self._next_expiry = 0  # the least value that an entry can have, as far as expire() knew

    @property
    def maxsize(self) -> int | None:
        """The most entries that it holds at present."""
        return self._segment.stats()["max_capacity"] % UNBOUNDED or None

    # ---- Reading ----

    def __getitem__(self, key: K) -> V:
        record = self._segment.lookup(encode_key(key), self._touch)
        if record is None or (record[1] and self._drop_if_expired(record)):
            raise KeyError(key)
        value: V = decode(record[3])
        return value

    @overload
    def get(self, key: K, /) -> V | None: ...
    @overload
    def get(self, key: K, default: V | D) -> V | D: ...
    def get(self, key: K, default: object = None) -> object:
        record = self._find(encode_key(key), self._touch)
        return default if record is None else decode(record[3])

    def __contains__(self, key: object) -> bool:
        """Raises TypeError for what is no key and yet may equal one, as 1.0 does."""
        if key is None or isinstance(key, (tuple, frozenset)):
            return False
        return self._find(encode_key(key)) is not None  # type: ignore[arg-type]

    def __len__(self) -> int:
        if self._ttl_ns and _EXPIRES + time_ns() >= self._next_expiry:
            self.expire()
        return len(self._segment)

    def __bool__(self) -> bool:
        """Unlike len(), it seldom has to look at every entry."""
        return any(not _has_expired(value) for _, value in entries_of(self._segment.front())) or len(self) > 0

    def __iter__(self) -> Iterator[K]:
        return (decode_key(record[2]) for record in self._live_records())  # type: ignore[misc]

    def __reversed__(self) -> Iterator[K]:
        return (decode_key(record[2]) for record in self._live_records(reverse=True))  # type: ignore[misc]

    def items(self) -> ItemsView[K, V]:
        return _Items(self)

    def values(self) -> ValuesView[V]:
        return _Values(self)

    def _find(self, key: bytes, flags: int = 0) -> Record | None:
        record = self._segment.lookup(key, flags)
        return None if record is None or (record[1] and self._drop_if_expired(record)) else record

    def _live_records(self, reverse: bool = False) -> Iterator[Record]:
        return (record for record in self._records(reverse) if record[2] and not _has_expired(record[1]))

    # ---- Storing ----

    def __setitem__(self, key: K, value: V) -> None:
        self._store(encode_key(key), encode(value))

    def _store(self, key: bytes, data: bytes) -> None:
        item = self._put(key, data, REPLACE | EVICT)
        if self._touch:
            try:
                self._segment.move(item, TAIL, 0)
            except StaleError:
                pass

    def setdefault(self, key: K, default: V = None) -> V:  # type: ignore[assignment]
        """Returns the key's value, after storing `default` if it has none. Of racing calls exactly one stores."""
        raw = encode_key(key)
        while (record := self._find(raw, self._touch)) is None:
            if self._put(raw, encode(default), EVICT):
                return default
        value: V = decode(record[3])
        return value

    def move_to_end(self, key: K, last: bool = True) -> None:
        """Makes the entry the last to be dropped for room, or with last=False the first."""
        raw = encode_key(key)
        while (record := self._find(raw)) is not None:
            with contextlib.suppress(StaleError):
                return self._segment.move(record[0], TAIL, 0) if last else self._segment.move(record[0], HEAD, AFTER)
        raise KeyError(key)

    def _put(self, key: bytes, data: bytes, flags: int) -> int:
        expiry = 0
        if self._ttl_ns:
            expiry = min(_EXPIRES + time_ns() + self._ttl_ns, _LATEST)
            if self._sweeper != os.getpid():
                self._begin_sweeps()
            if self._stores % _SWEEP_EVERY == 0:
                self._sweep()
            self._stores += 1
        return self._segment.put(TAIL, key, data, expiry, flags)

    # ---- Removing ----

    def __delitem__(self, key: K) -> None:
        if self._extract(encode_key(key)) is None:
            raise KeyError(key)

    @overload
    def pop(self, key: K, /) -> V: ...
    @overload
    def pop(self, key: K, default: V | D) -> V | D: ...
    def pop(self, key: K, default: object = _MISSING) -> object:
        """Removes the entry and returns its value, to exactly one of several racing callers."""
        raw = encode_key(key)
        while (record := self._find(raw)) is not None:
            if (value := self._pop(record)) is not _MISSING:
                return value
        if default is _MISSING:
            raise KeyError(key)
        return default

    def popitem(self, last: bool = True) -> tuple[K, V]:
        """Removes and returns the last entry, or with last=False the first, which is the least recently used."""
        while (item := self._segment.neighbour(TAIL, 0) if last else self._segment.neighbour(HEAD, AFTER)) not in (HEAD, TAIL):
            try:
                record = self._segment[item]
            except StaleError:
                continue
            if not self._drop_if_expired(record):
                key = decode_key(record[2])
                if (value := self._pop(record)) is not _MISSING:
                    return key, value  # type: ignore[return-value]
        raise KeyError("the cache is empty")

    def _pop(self, record: Record) -> Any:
        """It unpickles first, so that a failure leaves the entry. _MISSING if that has gone meanwhile."""
        value = decode(record[3])
        removed = self._segment.extract(record[0])
        if removed is None or _has_expired(removed[1]):
            return _MISSING
        try:
            return value if removed[3] == record[3] else decode(removed[3])
        except BaseException:
            self._segment.put(TAIL, removed[2], removed[3], removed[1], EVICT)  # another process had just replaced it
            raise

    def clear(self) -> None:
        """Removes the entries of this instant, one by one."""
        for item, _ in entries_of(self._segment.copy()):
            self._segment.extract(item)

    def expire(self) -> None:
        """Frees all entries that have expired. It takes time in proportion to the number of entries."""
        now = _EXPIRES + time_ns()
        earliest = now + self._ttl_ns
        for item, value in entries_of(self._segment.copy()):
            if _EXPIRES <= value <= now:
                self._segment.extract(item, value)
            elif now < value < earliest:
                earliest = value
        self._next_expiry = earliest

    def _begin_sweeps(self) -> None:
        """A forked child begins anew, or all children would look at the same few entries."""
        self._sweeper = os.getpid()
        self._stores = 0
        self._rounds = 0  # that the sweeps have begun
        self._unswept = 0  # how many more to look at before it starts again, or it could chase the end for ever

    def _sweep(self) -> None:
        """Goes a few entries further round the cache, so that expired entries which no one asks for are freed too."""
        # An object that stores little never ends its first round. So by lot, one of them goes the whole way for all.
        sweeps = len(self._segment) // _SWEEP_LENGTH if self._rounds <= 1 else 0
        if sweeps and secrets.randbelow(sweeps) == 0:
            self.expire()
        words = self._segment.sweep(False) if self._unswept > 0 else b""
        if not words:
            self._rounds += 1
            self._unswept = len(self._segment)
            words = self._segment.sweep(True)
        now = _EXPIRES + time_ns()
        for item, value in entries_of(words):
            self._unswept -= 1
            if _EXPIRES <= value <= now:
                self._segment.extract(item, value)

    def _drop_if_expired(self, record: Record) -> bool:
        """It spares an entry that another process has stored anew since `record` was read."""
        expired = _has_expired(record[1])
        if expired:
            self._segment.extract(record[0], record[1])
        return expired

    def _extract(self, key: bytes) -> Record | None:
        while (found := self._segment.lookup(key, 0)) is not None:
            if (record := self._segment.extract(found[0])) is not None:
                return None if _has_expired(record[1]) else record
        return None


class _Items(ItemsView[K, V]):
    """Unlike Mapping's own views, these use no entry, and pass over one that has gone meanwhile."""

    _mapping: Cache[K, V]

    def __iter__(self) -> Iterator[tuple[K, V]]:
        return ((decode_key(record[2]), decode(record[3])) for record in self._mapping._live_records())  # type: ignore[misc]


class _Values(ValuesView[V]):
    _mapping: Cache[Any, V]

    def __iter__(self) -> Iterator[V]:
        return (decode(record[3]) for record in self._mapping._live_records())

    def __contains__(self, value: object) -> bool:
        return any(each is value or each == value for each in self)
