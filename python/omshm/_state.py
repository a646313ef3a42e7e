"""The state of an object that is no code, as parts for _core.describe(). Each kind begins with something of its own."""

import _thread
import copyreg
import enum
import hashlib
import io
import logging
import pickle
import struct
import sys
import weakref
from collections.abc import Callable
from types import CellType, GetSetDescriptorType, MappingProxyType, MemberDescriptorType, MethodType
from typing import Any

from . import _core
from ._codec import PROTOCOL, expect_portable
from ._results import Results
from ._shared import Shared

Parts = tuple[object, ...]

UNBOUND = ("unbound",)
_OBJECTS_TO_SORT_BY = 8


def digest_of(data: Any) -> bytes:
    return hashlib.blake2b(data, digest_size=20).digest()


def contents_of_cell(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return UNBOUND


def in_parent(module: object) -> object:
    """A spawned process has the main module under another name."""
    return "__main__" if type(module) is str and module == "__mp_main__" else module


def _outline(value: Any) -> Parts:
    name = value.__qualname__ if isinstance(value, type) else None
    return type(value).__qualname__, name, () if name else _fields_of(value)


def _members_of(values: set[object] | frozenset[object]) -> Parts:
    """Processes order a set in different ways. Members that look alike from close by keep theirs, which costs a miss at worst."""
    return type(values) is set, tuple(sorted(values, key=lambda value: _core.describe(value, _outline, _OBJECTS_TO_SORT_BY)))


def _fields_of(value: object) -> Parts:
    """The attributes as they are, whatever the class would tell pickle."""
    fields: list[object] = [vars(value) if type(value).__dictoffset__ else None]
    for kind in type(value).__mro__:
        for slot in vars(kind).values() if "__slots__" in vars(kind) else ():
            if type(slot) is MemberDescriptorType and hasattr(value, slot.__name__):
                fields += slot.__name__, slot.__get__(value)
    return tuple(fields)


def _contents_of(value: object) -> object:
    """Likewise, for a subclass of a container."""
    if isinstance(value, dict):
        return list(dict.items(value))
    return next((list(base.__iter__(value)) for base in (list, tuple, set, frozenset) if isinstance(value, base)), None)  # type: ignore


def _stream(stream: Any) -> Parts:
    if not stream.closed and stream.readable():
        raise TypeError("it reaches a file that is open for reading")
    return "output", stream is sys.stdout, stream is sys.stderr


_KINDS: dict[type, Callable[[Any], Parts]] = {
    int: lambda number: ("int", hex(number)),
    str: lambda text: ("str", digest_of(text.encode(errors="surrogatepass"))),
    bytes: lambda data: ("bytes", digest_of(data)),
    bytearray: lambda data: ("bytearray", digest_of(data)),
    memoryview: lambda view: ("memoryview", view.format, view.shape, view.tobytes()),
    pickle.PickleBuffer: lambda buffer: ("buffer", digest_of(buffer.raw())),
    set: _members_of,
    frozenset: _members_of,
    CellType: lambda cell: ("cell", contents_of_cell(cell)),
    MappingProxyType: lambda mapping: ("mappingproxy", dict(mapping)),
    MethodType: lambda method: ("method", method.__self__, method.__func__),
    property: lambda field: ("property", field.fget, field.fset, field.fdel),
    classmethod: lambda method: ("classmethod", method.__func__),
    staticmethod: lambda method: ("staticmethod", method.__func__),
    GetSetDescriptorType: lambda field: ("getset", field.__objclass__, field.__name__),
    weakref.ref: lambda reference: ("weakref", reference()),
    struct.Struct: lambda layout: ("struct", layout.format),
    # No result can depend on which lock a function holds, or on where its output goes.
    _thread.LockType: lambda _: ("lock",),
    _thread.RLock: lambda _: ("rlock",),  # type: ignore[attr-defined]
    io.TextIOWrapper: _stream,
    io.BufferedWriter: _stream,
}


def _pickled(value: Any) -> Parts:
    expect_portable(value)
    reduce = copyreg.dispatch_table.get(type(value))
    parts = reduce(value) if reduce else value.__reduce_ex__(PROTOCOL)
    if isinstance(parts, str):
        return "global", in_parent(getattr(value, "__module__", None)), parts, getattr(value, "__wrapped__", None)
    if len(parts) > 3:  # with iterators of the items of a list or a dict
        return type(value), *parts[:3], *[list(items or ()) for items in parts[3:5]]
    return type(value), parts


def reader_for(kind: type, is_own: Callable[[type], bool]) -> Callable[[Any], Parts]:
    """A library's class knows best what its state is. One of the program's own may keep from pickle what its results depend on."""
    if kind in _KINDS:
        return _KINDS[kind]
    if issubclass(kind, Shared):
        return lambda shared: ("segment", kind, shared.name)
    if issubclass(kind, Results):
        return lambda _: ("results",)
    if issubclass(kind, logging.Logger):
        return lambda logger: ("logger", kind, in_parent(logger.name))
    own = [vars(base) for base in kind.__mro__ if is_own(base)]
    if len(own) == len(kind.__mro__) - 1 > 0 and not hasattr(kind, "fileno"):
        if any("__slots__" in names for names in own):
            return lambda value: (kind, _fields_of(value))
        return lambda value: (kind, value.__dict__)
    if own and not issubclass(kind, enum.Enum):
        return lambda value: (*_pickled(value), _fields_of(value), _contents_of(value))
    return _pickled
