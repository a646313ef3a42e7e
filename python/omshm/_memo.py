"""functools.lru_cache for many processes."""

import enum
import functools
import inspect
import operator
import os
import secrets
import sys
import warnings
import weakref
from collections.abc import Callable
from datetime import timedelta
from pickle import Pickler
from typing import Any, BinaryIO, NamedTuple, ParamSpec, Protocol, TypeVar, cast, overload

from ._cache import Cache
from ._codec import decode, encode, encode_key, expect_portable
from ._core import describe, is_plain
from ._errors import is_from_outside
from ._identity import Comparer, title_of
from ._results import LASTING, Results
from ._state import digest_of
from ._watch import Watch

P = ParamSpec("P")
R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)

_WATCHED_BY_A_HIT = 12, 48  # variables, and members of containers
_WATCHED_BY_A_MISS = 1024, 4096


class CacheInfo(NamedTuple):
    hits: int  # of this process
    misses: int  # of this process
    maxsize: int | None
    currsize: int


class Cached(Protocol[P, R_co]):
    __name__: str

    @property
    def __wrapped__(self) -> Callable[P, R_co]: ...
    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R_co: ...
    @overload
    def __get__(self, instance: None, owner: type, /) -> "Cached[P, R_co]": ...
    @overload
    def __get__(self, instance: object, owner: type | None = None, /) -> "Cached[..., R_co]": ...
    def invalidate(self, *args: P.args, **kwargs: P.kwargs) -> bool: ...
    def cache_info(self) -> CacheInfo: ...
    def cache_clear(self) -> None: ...
    def cache_parameters(self) -> dict[str, Any]: ...


class _Decorator(Protocol):
    def __call__(self, function: Callable[P, R], /) -> Cached[P, R]: ...


class _Settings(NamedTuple):
    is_off: bool  # by a maxsize of 0
    ttl: float | timedelta | None
    key: Callable[..., object] | None
    version: object


class _Identity:
    """A function as it was at one instant. `prefix` begins the keys of its calls."""

    def __init__(self, memo: "_Memo") -> None:
        function, settings, ttl = memo.function, memo.settings, memo.results.cache._ttl_ns
        self.comparer = comparer = Comparer(function, by_name=settings.version is not None)
        self.obstacle = ""  # why its results are private
        objects: list[Any] = []
        start = memo.results.prefix if settings.version is None else LASTING
        subject = (function, settings.key) if settings.version is None else (title_of(function), settings.version)
        try:
            self.prefix = encode_key(start + comparer.digest((subject, ttl), objects))
        except Exception as error:
            if is_from_outside(error):
                raise
            self.prefix, self.obstacle = encode_key(memo.results.prefix + secrets.token_bytes(20)), str(error)
        self.parts_of = comparer.parts_of_argument
        self.near = Watch(comparer.variables(), objects, *_WATCHED_BY_A_HIT)
        self.far = Watch(comparer.variables(), [comparer.environment, *objects], *_WATCHED_BY_A_MISS)
        self.before_a_hit = self.near
        self.changes_itself: bool | None = None  # as a function that counts its calls does; unknown until one has ended
        self.calls_under_way = 0

    def is_current(self, watch: Watch) -> bool:
        """What changes during the function's own calls is taken for its own doing, which leaves it the same function."""
        return watch.holds() or (self.calls_under_way > 0 and self.changes_itself is not False)

    def end_call(self) -> bool:
        """False if the function has to be looked at anew: another thread seems to have changed it, or it has imported more."""
        self.calls_under_way -= 1
        if not (self.near.holds() and self.far.holds()):
            if self.changes_itself is False:
                return False
            self.changes_itself = True
            self.near.accept()
            self.far.accept()
        elif self.changes_itself is None and self.calls_under_way == 0:
            self.changes_itself = False
        return not any(module in sys.modules for module in self.comparer.awaited)


_Place = tuple[_Identity, object, bytes]  # the function, what stands for the arguments, and the key


class _ResultEncoder(Pickler):
    def __init__(self, identity: _Identity, stream: BinaryIO, protocol: int) -> None:
        super().__init__(stream, protocol)
        self.identity = identity

    def reducer_override(self, value: object) -> Any:
        if type(value) is object or id(value) in self.identity.comparer.singletons or self._is_lossy(value):
            raise TypeError(f"a copy of this {type(value).__name__} would not equal it")
        return expect_portable(value)

    def _is_lossy(self, value: object) -> bool:
        """Some classes, such as Decimal, pickle themselves without the attributes that a subclass has added."""
        kind, identity = type(value), self.identity
        if isinstance(value, type | enum.Enum) or not getattr(value, "__dict__", None):
            return False
        definer = next(base for base in kind.__mro__ if "__reduce__" in vars(base) or "__reduce_ex__" in vars(base))
        if definer is object or identity.comparer.is_own(definer) or not identity.comparer.is_own(kind):
            return False
        return describe(vars(value), identity.parts_of) != describe(vars(decode(encode(value))), identity.parts_of)


class _Memo:
    """One cached function in one process. No failure of the cache keeps a call from its result."""

    def __init__(self, results: Results, settings: _Settings, function: Callable[..., Any]) -> None:
        self.results, self.settings, self.function = results, settings, function
        self.hits = self.misses = 0
        self.identity: _Identity | None = None
        _MEMOS.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Memo, (self.results, self.settings, self.function)

    def _warn(self, what: str, cause: object) -> None:
        if isinstance(cause, Exception) and is_from_outside(cause):
            raise cause
        name = getattr(self.function, "__qualname__", type(self.function).__qualname__)
        warnings.warn(f"omshm.lru_cache('{self.results.cache.name}') of {name} {what}: {cause}", RuntimeWarning, stacklevel=4)

    def _identify(self) -> _Identity:
        self.identity = identity = _Identity(self)
        if identity.obstacle:
            self._warn("keeps its results to this process, unless you give it a version", identity.obstacle)
        return identity

    def _key_of(self, identity: _Identity, call: object) -> bytes | None:
        try:
            return identity.prefix + digest_of(describe(call, identity.parts_of))
        except Exception as error:
            self._warn("cannot compare the arguments, unless you give it a key", error)
            return None

    def _place_of(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> _Place | None:
        """None for a call that cannot be cached."""
        if self.settings.is_off:
            return None
        identity = self.identity
        if identity is None or not identity.is_current(identity.before_a_hit):
            identity = self._identify()
        identity.before_a_hit = identity.near
        call = (args, kwargs or None) if self.settings.key is None else self.settings.key(*args, **kwargs)
        return (identity, call, key) if (key := self._key_of(identity, call)) else None

    def find(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> tuple[bool, Any]:
        """True and the result, or False and the place for keep(), which must follow."""
        for is_last_try in (False, True):
            if (place := self._place_of(args, kwargs)) is None:
                break
            cache = self.results.cache
            try:
                if (record := cache._find(place[2], cache._touch)) is not None:
                    result = decode(record[3])
                    self.hits += 1
                    return True, result
            except Exception as error:
                self._warn("could not read a result", error)
            if is_last_try or place[0].is_current(place[0].far):
                break
            self.identity = None
        self.misses += 1
        if place is not None:
            place[0].calls_under_way += 1
        return False, place

    def keep(self, place: _Place | None, results: list[object]) -> None:
        """Ends a miss, which has no result if it raised. One that has changed its arguments is not kept, as a hit could not do that."""
        if place is None:
            return
        identity, call, key = place
        if not identity.end_call():
            self.identity = None
        elif results and self._key_of(identity, call) == key:
            try:
                self.results.cache._store(key, encode(results[0], functools.partial(_ResultEncoder, identity)))
            except Exception as error:
                self._warn("could not keep a result", error)

    def invalidate(self, /, *args: Any, **kwargs: Any) -> bool:
        """Drops the result of this call, for all processes. False if there was none."""
        place = self._place_of(args, kwargs)
        return place is not None and self.results.cache._extract(place[2]) is not None

    def cache_info(self) -> CacheInfo:
        return CacheInfo(self.hits, self.misses, self.cache_parameters()["maxsize"], len(self.results.cache))

    def cache_clear(self) -> None:
        """Empties the whole Cache, and looks anew at what the function reaches."""
        self.results.cache.clear()
        self.hits, self.misses, self.identity = 0, 0, None

    def cache_parameters(self) -> dict[str, Any]:
        maxsize = 0 if self.settings.is_off else self.results.cache.maxsize
        return {"maxsize": maxsize, "typed": True, "ttl": self.settings.ttl, "version": self.settings.version}


_MEMOS: "weakref.WeakSet[_Memo]" = weakref.WeakSet()


def _after_fork() -> None:
    """A child may set up anything before its first call. It keeps only an identity that it could not find again."""
    for memo in _MEMOS:
        if memo.identity and memo.identity.changes_itself and not memo.identity.obstacle:
            memo.identity.before_a_hit, memo.identity.calls_under_way = memo.identity.far, 0
        else:
            memo.identity = None


os.register_at_fork(after_in_child=_after_fork)


def _wrap(memo: _Memo) -> Callable[..., Any]:
    """These are plain functions, so that they become methods, and can be pickled by name or by value."""
    function = memo.function

    def wrapper(*args: Any, **kwargs: Any) -> Any:
        is_hit, found = memo.find(args, kwargs)
        if is_hit:
            return found
        results = []
        try:
            results.append(function(*args, **kwargs))
        finally:
            memo.keep(found, results)
        return results[0]

    async def awaiting_wrapper(*args: Any, **kwargs: Any) -> Any:
        is_hit, found = memo.find(args, kwargs)
        if is_hit:
            return found
        results = []
        try:
            results.append(await function(*args, **kwargs))
        finally:
            memo.keep(found, results)
        return results[0]

    is_async = inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(type(function).__call__)
    chosen = functools.wraps(function)(awaiting_wrapper if is_async else wrapper)
    vars(chosen).update((name, getattr(memo, name)) for name in ("invalidate", "cache_info", "cache_clear", "cache_parameters"))
    return chosen


def lru_cache(name: str, maxsize: int | None = 128, ttl: float | timedelta | None = None, *, key: Callable[..., object] | None = None,
              version: object = None, owner: int | str | None = None) -> _Decorator:
    """Keeps a function's results in the Cache of this name, for as long as any process has that open.

    Processes share a result only if the arguments are the same, and so is the function, with all that it is bound to and reaches by
    name. `key` is called with the arguments, and what it returns is compared in their place. With a `version` you vouch that all
    functions of this name and version compute the same, and later runs then share their results too.
    """
    if callable(name):
        raise TypeError('omshm.lru_cache needs the name of a segment, as in @omshm.lru_cache("prices", maxsize=1000)')
    if key is not None and not callable(key):
        raise TypeError(f"key must be a function of the arguments, not {type(key).__name__}")
    if not is_plain(version):
        raise TypeError("a version must be a number, a str or a tuple of those")
    settings = _Settings(maxsize is not None and operator.index(maxsize) <= 0, ttl, key, version)
    results = Results(Cache(name, None if settings.is_off else maxsize, ttl, owner=owner))

    def decorate(function: Callable[P, R], /) -> Cached[P, R]:
        if not callable(function):
            raise TypeError(f"omshm.lru_cache cannot call a {type(function).__name__}; put that decorator above this one")
        return cast("Cached[P, R]", _wrap(_Memo(results, settings, function)))

    return decorate
