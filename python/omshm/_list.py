"""The order list."""

import operator
from collections.abc import Iterator
from typing import Final, Generic, TypeVar

from . import _core
from ._codec import decode, encode, encode_item
from ._errors import Error
from ._shared import Record, Shared

T = TypeVar("T")


class List(Shared, Generic[T]):
    """A list that tells in constant time which of two items comes first.

    An insert returns a *handle*: an int that names the item in every process, wherever it moves. A handle is no position.
    Once its item is removed it raises StaleError. HEAD and TAIL are the two ends, and serve as anchors.
    """

    __module__ = "omshm"
    _FEATURES = _core.RECORDS

    HEAD: Final = _core.HEAD
    TAIL: Final = _core.TAIL

    def __init__(self, name: str, *, owner: int | str | None = None) -> None:
        super().__init__(name, None, owner)

    def _open(self, max_capacity: int) -> _core.Segment:
        """A C program's plain list will do too. It holds numbers from 0 to 2**64 - 1."""
        try:
            return super()._open(max_capacity)
        except Error as error:
            if error.status != _core.EFEATURE:
                raise
        return _core.Segment(self.name, _core.CREATE, max_capacity, self._owner)

    def append(self, value: T) -> int:
        """Adds an item at the end, and returns its handle."""
        return self.insert_before(self.TAIL, value)

    def insert_before(self, anchor: int, value: T) -> int:
        """Adds an item just before `anchor`, and returns its handle."""
        number, data = encode_item(value)
        return self._segment.put(anchor, b"", data, number, 0)

    def insert_after(self, anchor: int, value: T) -> int:
        """Adds an item just after `anchor`, and returns its handle."""
        number, data = encode_item(value)
        return self._segment.put(anchor, b"", data, number, _core.AFTER)

    def move_before(self, item: int, anchor: int) -> None:
        self._segment.move(item, anchor, 0)

    def move_after(self, item: int, anchor: int) -> None:
        self._segment.move(item, anchor, _core.AFTER)

    def remove(self, item: int) -> None:
        """Removes the item with this handle."""
        del self._segment[operator.index(item)]

    def precedes(self, a: int, b: int) -> bool:
        """Whether item `a` comes before item `b`. It takes no lock."""
        return self._segment.order(a, b) < 0

    def next(self, item: int) -> int:
        """The handle after this one, or TAIL."""
        return self._segment.neighbour(item, _core.AFTER)

    def prev(self, item: int) -> int:
        """The handle before this one, or HEAD."""
        return self._segment.neighbour(item, 0)

    def items(self) -> Iterator[tuple[int, T]]:
        """Each handle with its object, in order."""
        return ((record[0], self._value_of(record)) for record in self._records())

    def __iter__(self) -> Iterator[T]:
        return map(self._value_of, self._records())

    def __reversed__(self) -> Iterator[T]:
        return map(self._value_of, self._records(reverse=True))

    def __len__(self) -> int:
        return len(self._segment)

    def __getitem__(self, item: int) -> T:
        return self._value_of(self._segment[item])

    def __setitem__(self, item: int, value: T) -> None:
        number, data = encode_item(value)
        if data or self._segment[item][3]:  # data hides the item's value, and one call cannot change both
            self._segment.write(item, data or encode(value))
        else:
            self._segment[item] = number

    def __delitem__(self, item: int) -> None:
        self.remove(item)

    @staticmethod
    def _value_of(record: Record) -> T:
        value: T = decode(record[3]) if record[3] else record[1]
        return value
