"""The C extension. Each method of a Segment is one call of the C library, whose headers say more.

A call that meets a held lock waits without the GIL, and a signal handler's exception ends that wait. A timeout is in
seconds, and may be infinite. A failure raises what _errors.from_status() makes of it.
"""

from collections.abc import Callable
from typing import Any, Final, TypeAlias, final

_Record: TypeAlias = tuple[int, int, bytes, bytes]  # handle, value, key, data

VERSION: Final[str]
HEAD: Final[int]
TAIL: Final[int]
CREATE: Final[int]
RECORDS: Final[int]
QUEUES: Final[int]
AFTER: Final[int]
REPLACE: Final[int]
EVICT: Final[int]
TOUCH: Final[int]
CLAIM: Final[int]
EINVAL: Final[int]
ESTALE: Final[int]
ENOENT: Final[int]
EACCES: Final[int]
EFULL: Final[int]
ENOMEM: Final[int]
EEMPTY: Final[int]
ETIMEDOUT: Final[int]
EFEATURE: Final[int]

def unlink(name: str, /) -> None: ...
def describe(value: object, parts_of: Callable[[Any], object], most_objects: int = ..., met: list[Any] = ..., /) -> bytes:
    """Bytes that are the same only for the same value. `parts_of` says what stands for what it does not know itself.

    An empty list `met` receives all objects but the scalars and tuples, the nearest first.
    """
def is_plain(value: object, /) -> bool:
    """Whether it is small, and made of nothing but scalars, tuples, lists and dicts."""
@final
class Segment:
    def __new__(cls, name: str, flags: int, max_capacity: int, owner: int, /) -> Segment:
        """An owner of -1 is none."""
    def __len__(self) -> int: ...
    def __getitem__(self, item: int, /) -> _Record: ...
    def __setitem__(self, item: int, value: int, /) -> None: ...
    def __delitem__(self, item: int | tuple[int, int], /) -> None:
        """With a counter's number beside the handle, it adds 1 to that before the item goes, and takes it back on failure."""
    def put(self, anchor: int, key: bytes, data: bytes, value: int, flags: int, timeout: float = ..., /) -> int:
        """The item's handle, or 0 if the key exists and `flags` lacks REPLACE."""
    def lookup(self, key: bytes, flags: int, /) -> _Record | None: ...
    def write(self, item: int, data: bytes, /) -> None: ...
    def extract(self, item: int, expected: int = ..., /) -> _Record | None:
        """None if the item is gone, or has another value."""
    def take(self, held: list[_Record], flags: int, timeout: float, /) -> None:
        """Appends the record to `held`. A KeyboardInterrupt just after the call would lose a returned value."""
    def release(self, item: int, timeout: float, /) -> None: ...
    def wait_room(self, size: int, timeout: float, /) -> None: ...
    def move(self, item: int, anchor: int, flags: int, /) -> None:
        """Before the anchor, or with AFTER after it."""
    def order(self, a: int, b: int, /) -> int: ...
    def neighbour(self, item: int, flags: int, /) -> int:
        """The item before this one, or with AFTER the one after it."""
    def front(self) -> bytes:
        """Up to 64 of the first entries, each a handle and a value as native words."""
    def sweep(self, anew: bool, /) -> bytes:
        """The next 64 of this attachment's cursor, which `anew` takes back to the front."""
    def copy(self) -> bytes:
        """All entries, in the same form."""
    def queue_open(self, name: bytes, /) -> int:
        """An exact queue whose elements hold data."""
    def queue_put(self, queue: int, priority: int, data: bytes, timeout: float = ..., /) -> None: ...
    def queue_borrow(self, held: list[_Record], queue: int, timeout: float, /) -> None:
        """As take(). The record has the number of its put for a handle, and its priority for a value."""
    def queue_put_back(self, queue: int, priority: int, number: int, data: bytes, /) -> None: ...
    def queue_length(self, queue: int, /) -> int: ...
    def count(self, counter: int, amount: int, /) -> int: ...
    def stats(self) -> dict[str, int]:
        """The fields of omshm_stats that the package needs."""
    def close(self) -> None:
        """Other threads' waits end with ValueError, and the last of them detaches."""
