"""What tells a function or a call from all that may compute something else, and is the same in every process of a program.

The program's own code counts with all that it is bound to and all that it reaches by name. A library's code counts by its name
and its file. Whatever cannot be compared raises an exception.
"""

import builtins
import enum
import functools
import importlib
import importlib.util
import os
import sys
from collections.abc import Callable, Iterator
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from . import _core
from ._reach import is_installed, library_of, names_in
from ._state import Parts, digest_of, in_parent, reader_for

Binding = tuple[Callable[[], object], object]  # how to read a variable, and what it held

_UNBOUND = ("unbound",)
_MOST_REMEMBERED = 1024  # classes and functions among the arguments; a program may make new ones for ever
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8  # of type.__flags__

_CODE_FIELDS = ("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_cellvars", "co_flags", "co_argcount",
                "co_posonlyargcount", "co_kwonlyargcount", "co_exceptiontable", "co_name")
# Python fills these in when it likes, or they tell only where the class was written.
_NOT_OF_A_CLASS = frozenset(("__dict__", "__weakref__", "__module__", "__doc__", "__slotnames__", "_abc_impl", "__firstlineno__",
                             "__static_attributes__", "__annotate__", "__annotate_func__", "__annotations_cache__"))
_READ_THE_ENVIRONMENT: tuple[object, ...] = (os.getenv, os.getenvb)
_REACH_ANYTHING = (globals, eval, exec, __import__, importlib.import_module)


def _contents(cell: CellType) -> object:
    try:
        return cell.cell_contents
    except ValueError:
        return _UNBOUND


def _name_of(value: object) -> Parts:
    return in_parent(getattr(value, "__module__", None)), getattr(value, "__qualname__", None)


def title_of(function: object) -> Parts:
    """All that counts of a function for which the user vouches."""
    if isinstance(function, functools.partial):
        return title_of(function.func), function.args, function.keywords
    return _name_of(function if hasattr(function, "__qualname__") else type(function))


class Comparer:
    """Describes one function, and then its calls. With `by_name`, all functions, classes and modules count by their names alone."""

    def __init__(self, function: object, by_name: bool) -> None:
        while isinstance(function, functools.partial | MethodType):
            function = function.func if isinstance(function, functools.partial) else function.__func__
        self._home = str(getattr(function, "__module__", "")).partition(".")[0]
        self._by_name = by_name
        self._readers: dict[int, tuple[type, Callable[[Any], Parts]]] = {}
        self._digests: dict[int, tuple[object, bytes]] = {}  # by address; the object keeps that its own
        self._bindings: dict[tuple[int, str], Binding] = {}
        self._assigned: set[str] = set()
        self._met: list[object] = []
        self.singletons: dict[int, tuple[object, bytes, int]] = {}  # objects that the code may know by identity, and where it met them

    def digest(self, value: object) -> bytes:
        outer, self._met = self._met, []
        try:
            digest = digest_of(_core.describe((sys.version, value), self._parts_of_code))
            for place, each in enumerate(self._met):
                self.singletons.setdefault(id(each), (each, digest, place))
            return digest
        finally:
            self._met = outer

    def bindings(self) -> list[Binding]:
        """The variables that were read, the nearest first, but for those that the code assigns itself."""
        return [binding for (_, name), binding in list(self._bindings.items()) if name not in self._assigned]

    # ---- Arguments ----

    def parts_of_argument(self, value: Any) -> Parts:
        """For _core.describe(). It looks at a class or a plain function only once."""
        if known := self._digests.get(id(value)):
            return "code", known[1]
        kind = type(value)
        if issubclass(kind, type | FunctionType | BuiltinFunctionType | ModuleType | CodeType):
            return "code", self._digest_once(value)
        if id(kind) not in self._digests:
            self._digest_once(kind)  # which may show that this is one of the class's singletons
        if singleton := self.singletons.get(id(value)):
            return singleton[1:], self._state_of(value)
        if kind is object:
            raise TypeError("an object() equals only itself")
        return self._state_of(value)

    def _digest_once(self, value: Any) -> bytes:
        if getattr(value, "__closure__", None) or (isinstance(value, BuiltinFunctionType) and not self._is_exported(value)):
            return Comparer(value, False).digest(value)  # what it is bound to is data, and may change
        if len(self._digests) >= _MOST_REMEMBERED:
            self._digests.clear()
            self._readers.clear()
        digest = self.digest(value)
        self._digests[id(value)] = value, digest
        return digest

    def _state_of(self, value: object) -> Parts:
        kind = type(value)
        if (known := self._readers.get(id(kind))) is None:
            known = self._readers[id(kind)] = kind, reader_for(kind, lambda base: self._library_of_class(base) is None)
        return known[1](value)

    # ---- Code ----

    def _parts_of_code(self, value: Any) -> Parts:
        kind = type(value)
        if issubclass(kind, type | FunctionType | ModuleType):
            if self._by_name:
                return "named", _name_of(value), in_parent(value.__name__)
            return self._function(value) if kind is FunctionType else self._class(value) if issubclass(kind, type) else self._module(value)
        if kind is CodeType:
            return "code", *(getattr(value, field, None) for field in _CODE_FIELDS)
        if kind is BuiltinFunctionType:
            owner = value.__self__
            return "builtin", _name_of(value), type(owner) if self._is_exported(value) and not isinstance(owner, type) else owner
        equals_only_itself = not any("__eq__" in vars(base) for base in kind.__mro__[:-1]) and not issubclass(kind, enum.Enum)
        if equals_only_itself and (kind is object or not self._library_of_class(kind)):
            self._met.append(value)
        return self._state_of(value)

    @staticmethod
    def _is_exported(function: Any) -> bool:
        """Like math.sqrt or random.random, and unlike a method of one of the program's dicts."""
        owner = function.__self__
        return owner is None or isinstance(owner, ModuleType | type) or (
            vars(sys.modules.get(type(owner).__module__, builtins)).get(function.__name__) is function)

    def _library_of_class(self, kind: type) -> object:
        if not kind.__flags__ & _HEAP_TYPE or kind.__flags__ & _IMMUTABLE_TYPE:
            return "built in"
        module = sys.modules.get(kind.__module__)
        is_made_on_demand = "<locals>" in kind.__qualname__ or getattr(module, kind.__qualname__.partition(".")[0], None) is None
        return None if is_made_on_demand else library_of(vars(module), self._home)

    def _class(self, kind: type) -> Parts:
        if library := self._library_of_class(kind):
            return "class", _name_of(kind), library
        fields = [(name, field) for name, field in vars(kind).items()
                  if name not in _NOT_OF_A_CLASS and (name != "__annotations__" or field)]
        return "class", _name_of(kind), type(kind), kind.__bases__, *sorted(fields, key=lambda pair: pair[0])

    def _module(self, module: ModuleType) -> Parts:
        """For a module that is passed around, so that any of its names may be read."""
        if library := library_of(vars(module), self._home):
            return "module", library
        names = sorted(name for name in vars(module) if not name.startswith("__") or name == "__getattr__")
        return "module", in_parent(module.__name__), *((name, self._read(vars(module), name, ".")) for name in names)

    def _function(self, function: FunctionType) -> Parts:
        code = function.__code__
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        bound = _name_of(function), function.__defaults__, function.__kwdefaults__
        if library := library_of(function.__globals__, self._home):
            environment = os.environ if function in _READ_THE_ENVIRONMENT else None
            return "library", library, code.co_name, code.co_firstlineno, bound, environment, *map(_contents, cells.values())
        names = names_in(code, frozenset(cells))
        self._assigned |= names.assigned
        reached: dict[str, object] = {}
        for is_of_closure, (name, *attributes) in names.reads:
            value = self._read_cell(cells[name], name) if is_of_closure else self._read_global(function.__globals__, name)
            path = f"{is_of_closure} {name}"
            for attribute in attributes:
                if not issubclass(type(value), ModuleType) or attribute not in vars(value):
                    break
                path, value = f"{path}.{attribute}", self._read(vars(value), attribute, ".")
            if any(value is each for each in _REACH_ANYTHING):
                raise TypeError(f"{function.__qualname__} uses {getattr(value, '__name__', '')}(), which can reach anything")
            reached[path] = value
        read = {name for is_of_closure, (name, *_) in names.reads if is_of_closure}
        unread = (_contents(cell) for name, cell in cells.items() if name not in read)  # such as the class for super()
        imported = (tuple(self._imported(function.__globals__, *each)) for each in names.imports)
        return "function", code, bound, vars(function) or None, reached, *unread, *imported

    def _imported(self, namespace: dict[str, Any], name: str, dots: int, names: tuple[str, ...]) -> Iterator[object]:
        """For an import inside a function. A module of the program's own is imported now, as the call is about to do that."""
        name = importlib.util.resolve_name("." * dots + name, namespace.get("__package__")) if dots else name
        package = name.partition(".")[0]
        if package in sys.stdlib_module_names:
            modules = [sys.modules[name]] if name in ("os", "sys") else []
        elif (found := sys.modules[package].__spec__ if package in sys.modules else importlib.util.find_spec(package)) is None:
            modules = [sys.modules[package]] if package in sys.modules else []
        elif is_installed(found.origin or "") and package != self._home:
            modules = [sys.modules[name]] if name in sys.modules else []
        else:
            modules = [__import__(name, fromlist=names)]
        for module in modules:
            if library_of(vars(module), self._home):
                yield [(each, self._read(vars(module), each, ".")) for each in names if each in vars(module)]
            else:
                yield module

    def _read(self, namespace: dict[str, Any], name: str, prefix: str = "") -> object:
        value = namespace.get(name, _UNBOUND)
        self._bindings.setdefault((id(namespace), prefix + name), (functools.partial(namespace.get, name, _UNBOUND), value))
        return in_parent(value) if name == "__name__" else value

    def _read_global(self, namespace: dict[str, Any], name: str) -> object:
        return vars(builtins)[name] if name not in namespace and name in vars(builtins) else self._read(namespace, name)

    def _read_cell(self, cell: CellType, name: str) -> object:
        value = _contents(cell)
        self._bindings.setdefault((id(cell), name), (functools.partial(_contents, cell), value))
        return value
