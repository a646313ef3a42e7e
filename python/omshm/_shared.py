"""What all the classes have in common: a name, an attachment, closing and pickling."""

import operator
import pwd
from collections.abc import Iterator
from typing import Any, ClassVar, NoReturn, TypeVar

from . import _core
from ._errors import NotFoundError, StaleError

Record = tuple[int, int, bytes, bytes]  # handle, value, key, data

UNBOUNDED = 1 << 31  # the max_capacity of a segment that has no maxsize
_NO_OWNER = -1

_Self = TypeVar("_Self", bound="Shared")


def unlink(name: str, missing_ok: bool = False) -> None:
    """Removes a segment's name. Those who have it open carry on, and its memory is freed when the last one closes."""
    try:
        _core.unlink(name)
    except NotFoundError:
        if not missing_ok:
            raise


def entries_of(words: bytes) -> Iterator[tuple[int, int]]:
    """The handles and values in a scan or a copy."""
    view = memoryview(words).cast("Q")
    return zip(view[::2], view[1::2], strict=True)


def _user_id(owner: int | str | None) -> int:
    if owner is None:
        return _NO_OWNER
    try:
        user = pwd.getpwnam(owner).pw_uid if isinstance(owner, str) else operator.index(owner)
    except KeyError:
        raise ValueError(f"owner is {owner!r}, but no user has that name") from None
    if not 0 <= user < 2**32 - 1:
        raise ValueError(f"owner is {user}, which is no user's id")
    return user


class Shared:
    """An attachment to a named segment. `owner` is the name or id of another user whose segment it may be."""

    _FEATURES: ClassVar[int]

    def __init__(self, name: str, maxsize: int | None, owner: int | str | None) -> None:
        if not isinstance(name, str):
            raise TypeError(f"a segment's name must be a str, not {type(name).__name__}")
        if maxsize is not None and not 0 < operator.index(maxsize) <= UNBOUNDED:
            raise ValueError(f"maxsize is {maxsize}; it must be from 1 to {UNBOUNDED}")
        self.name = name
        self._owner = _user_id(owner)
        segment = self._open(operator.index(maxsize or UNBOUNDED))
        limit = segment.stats()["max_capacity"]
        if maxsize not in (None, limit):
            segment.close()
            raise ValueError(f"segment '{name}' exists with {'no maxsize' if limit == UNBOUNDED else f'a maxsize of {limit}'}, "
                             f"not {maxsize}; open it with the same, change it with omshm-admin set-limits, "
                             f"or remove it with omshm.unlink('{name}')")
        self._adopt(segment)

    def _open(self, max_capacity: int) -> _core.Segment:
        """Always with CREATE, which refuses a segment that another user may have planted."""
        return _core.Segment(self.name, _core.CREATE | self._FEATURES, max_capacity, self._owner)

    def _adopt(self, segment: _core.Segment) -> None:
        """Subclasses look here at what the segment is like."""
        self._segment = segment

    def _records(self, reverse: bool = False) -> Iterator[Record]:
        """The items of this instant, in their order. Each is read when its turn comes, unless it has been removed by then."""
        handles = memoryview(self._segment.copy()).cast("Q")[::2]
        for item in handles[::-1] if reverse else handles:
            try:
                yield self._segment[item]
            except StaleError:
                continue

    def close(self) -> None:
        """Detaches, and leaves the segment to others. Other threads' waits end with ValueError."""
        self._segment.close()

    def __enter__(self: _Self) -> _Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    def __copy__(self) -> NoReturn:
        raise TypeError(f"a copy of {self!r} would share its contents; open another name, and put them into that")

    def __deepcopy__(self, memo: object) -> NoReturn:
        self.__copy__()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_segment", "__orig_class__")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The segment must exist, as the sender would not share a new one."""
        vars(self).update({"_owner": _NO_OWNER} | state)  # a stored pickle may be older than that setting
        _core.Segment(self.name, 0, UNBOUNDED, _NO_OWNER).close()
        self._adopt(self._open(UNBOUNDED))
