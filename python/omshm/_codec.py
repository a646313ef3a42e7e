"""How objects and keys are stored. Segments outlive releases, so none of this may change."""

import io
import operator
from collections.abc import Callable
from pickle import Pickler, dumps, loads
from selectors import SelectorKey
from typing import Any, BinaryIO, SupportsIndex

from ._core import is_plain

Key = str | bytes | SupportsIndex

PROTOCOL = 5
PICKLE_HOOKS = ("__getstate__", "__reduce__", "__reduce_ex__")
_PICKLE = 0x80  # the first byte of every pickle, and of no UTF-8 text

# A str is its UTF-8, as a C program or a shell would spell it. These bytes, which UTF-8 never has, begin the other keys.
_BYTES_KEY = b"\xff"
_INT_KEY = b"\xfe"
_EMPTY_KEY = b"\xfd"


def _holds_a_descriptor(value: object, kind: Any) -> bool:
    """Whether its fileno() gives a number that it has stored, and that its class has not thought of when it is pickled."""
    if any(getattr(kind, hook, None) is not getattr(object, hook, None) for hook in PICKLE_HOOKS):
        return False
    names = kind.fileno.__code__.co_names if hasattr(kind.fileno, "__code__") else ()
    return any(type(getattr(value, "__dict__", {}).get(name)) is int or name in getattr(kind, "__slots__", ()) for name in names)


def expect_portable(value: object) -> Any:
    """Pickle refuses a file or a socket, but takes an object that holds a descriptor as a bare number, such as the end of a Pipe.

    It returns NotImplemented, as Pickler.reducer_override() does for an object that is to be pickled as usual.
    """
    kind = type(value)
    if kind is SelectorKey or (kind is not type and hasattr(kind, "fileno") and _holds_a_descriptor(value, kind)):
        raise TypeError(f"cannot share a {kind.__name__}: it holds a file descriptor, which means something else in another process")
    return NotImplemented


class _Encoder(Pickler):
    reducer_override = staticmethod(expect_portable)


def encode(value: object, encoder: Callable[[BinaryIO, int], Pickler] = _Encoder) -> bytes:
    """Never empty. Bytes stay as they are where decode() can tell them from a pickle."""
    if type(value) is bytes and value and value[0] != _PICKLE:
        return value
    if is_plain(value):
        return dumps(value, PROTOCOL)
    stream = io.BytesIO()
    encoder(stream, PROTOCOL).dump(value)
    return stream.getvalue()


def decode(data: bytes) -> Any:
    return loads(data) if data and data[0] == _PICKLE else data


def encode_item(value: object) -> tuple[int, bytes]:
    """An item's value and data. A number that fits the value needs no data, and is what a C program sees."""
    if type(value) is int and 0 <= value < 1 << 64:
        return value, b""
    return 0, encode(value)


def encode_key(key: Key) -> bytes:
    if isinstance(key, str):
        return key.encode("utf-8", "surrogatepass") or _EMPTY_KEY
    if isinstance(key, bytes):
        return _BYTES_KEY + key
    if hasattr(key, "__index__"):
        return b"%b%x" % (_INT_KEY, operator.index(key))
    raise TypeError(f"a key must be a str, bytes or an int, not {type(key).__name__}")


def decode_key(key: bytes) -> str | bytes | int:
    if key.startswith(_BYTES_KEY):
        return key[1:]
    if key.startswith(_INT_KEY):
        return int(key[1:], 16)
    return "" if key == _EMPTY_KEY else key.decode("utf-8", "surrogatepass")
