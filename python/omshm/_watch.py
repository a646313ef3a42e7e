"""Noticing that what a function reaches has changed, at far less cost than describing it again."""

from collections.abc import Callable, Iterable
from typing import Any

Variable = Callable[[], object]  # reads it

_CONTAINERS = (list, dict, set, bytearray)


class Watch:
    """Variables, and the members of containers, as many of each as it may have. The nearest come first."""

    def __init__(self, variables: list[Variable], objects: Iterable[Any], most_variables: int, most_members: int) -> None:
        self._variables = variables[:most_variables]
        self._containers = []
        for each in objects:
            if type(each) in _CONTAINERS and len(each) < most_members:
                self._containers.append(each)
                most_members -= len(each) + 1
        self._most_members = 2 * sum(map(len, self._containers)) + most_members
        self.accept()

    def accept(self) -> None:
        """Takes the present state for the expected one. It lets go of a container that keeps growing."""
        self._containers = [each for each in self._containers if len(each) <= self._most_members]
        self._values = [(read, read()) for read in self._variables]
        self._copies = [each.copy() for each in self._containers]

    def holds(self) -> bool:
        for read, value in self._values:
            if read() is not value:
                return False
        try:
            return self._containers == self._copies  # which calls no __eq__ while the members are the same objects
        except (TypeError, ValueError, RuntimeError):  # as from two arrays
            return False
