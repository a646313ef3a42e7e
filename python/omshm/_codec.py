"""How objects and keys are stored. Segments outlive releases, so none of this may change."""

import io
import operator
import selectors
from collections.abc import Callable
from pickle import Pickler, dumps, loads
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


def expect_portable(value: object) -> None:
    """Pickle refuses a file or a socket, but takes an object that holds a descriptor as a bare number, such as the end of a Pipe."""
    kind = type(value)
    code = getattr(getattr(kind, "fileno", None), "__code__", None)
    if code and all(getattr(kind, hook, None) is getattr(object, hook, None) for hook in PICKLE_HOOKS):
        fields = getattr(value, "__dict__", {})
        holds_one = any(type(fields.get(name)) is int or name in getattr(kind, "__slots__", ()) for name in code.co_names)
    else:
        holds_one = kind is selectors.SelectorKey
    if holds_one:
        raise TypeError(f"cannot share a {kind.__name__}: it holds a file descriptor, which means something else in another process")


class Encoder(Pickler):
    def reducer_override(self, value: object) -> Any:
        expect_portable(value)
        return NotImplemented


def encode(value: object, encoder: Callable[[BinaryIO, int], Encoder] = Encoder) -> bytes:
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
