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
import re
import sys
import threading
from collections.abc import Callable, Iterator
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from . import _core
from ._ambient import READ_BY, conventions, environment
from ._reach import Import, is_installed, library_of, names_in
from ._state import UNBOUND, Parts, contents_of_cell, digest_of, in_parent, reader_for
from ._watch import Variable

_MOST_REMEMBERED = 1024  # classes and functions among the arguments; a program may make new ones for ever
_HEAP_TYPE, _IMMUTABLE_TYPE = 1 << 9, 1 << 8  # of type.__flags__

_CODE_FIELDS = ("co_code", "co_consts", "co_names", "co_varnames", "co_freevars", "co_cellvars", "co_flags", "co_argcount",
                "co_posonlyargcount", "co_kwonlyargcount", "co_exceptiontable", "co_name")
# These are filled in at any time, or tell only where the class was made. Pydantic derives its own from the fields, with addresses in them.
_NOT_OF_A_CLASS = re.compile(r"__(dict|weakref|module|doc|slotnames|firstlineno|static_attributes|annotate|annotate_func|annotations_cache|"
                             r"classdictcell|signature|"
                             r"pydantic_(core_schema|validator|serializer|decorators|parent_namespace|setattr_handlers))__|"
                             r"_abc_impl|_value2member_map_")
_WITHOUT_SETTINGS = sys.stdlib_module_names | {"omshm", "numpy"}
_KINDS_OF_CODE = (type, FunctionType, BuiltinFunctionType, ModuleType, CodeType)
_REACH_ANYTHING = (globals, eval, exec, __import__, importlib.import_module)


def _name_of(value: object) -> Parts:
    return in_parent(getattr(value, "__module__", None)), getattr(value, "__qualname__", None)


def _text_of(note: object) -> str:
    """For annotations, which few functions look at, and which would otherwise reach far."""
    return re.sub(r" at 0x\w+", "", repr(note).replace("__mp_main__", "__main__"))


def _is_environment(value: object) -> bool:
    return value is os.environ or value is os.environb or value is os.getenv or value is os.getenvb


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
        self._readers_of_arguments: dict[int, Callable[[Any], Parts]] = {}
        self._digests: dict[int, tuple[object, bytes]] = {}  # by address; the object keeps that its own
        self._variables: dict[tuple[int, str | bytes], Variable] = {}
        self._met: list[object] = []
        self._uses_a_package = False
        self.environment: object = None  # as a container to watch, if all of it counts
        self.awaited: set[str] = set()  # modules of the program's own that a call may import, and that it knows nothing of
        self.singletons: dict[int, tuple[object, bytes, int]] = {}  # objects that the code may know by identity, and where it met them

    def digest(self, value: object, objects: list[Any]) -> bytes:
        """`objects` receives those that it reaches. An installed package may take its settings from any variable of the environment."""
        outer = self._met, self._uses_a_package
        self._met, self._uses_a_package = [], False
        try:
            description = _core.describe(value, self._parts_of_code, sys.maxsize, objects)
            ambient = None if self._by_name else (conventions(), self._environment() if self._uses_a_package else None)
            digest = digest_of(description + _core.describe(ambient, self._parts_of_code))
            for place, each in enumerate(self._met):
                self.singletons.setdefault(id(each), (each, digest, place))
            return digest
        finally:
            self._met, self._uses_a_package = outer

    def variables(self) -> list[Variable]:
        """Those that the function reads, the nearest first."""
        return list(self._variables.values())

    def is_own(self, kind: type) -> bool:
        return self._library_of_class(kind) is None

    # ---- Arguments ----

    def parts_of_argument(self, value: Any) -> Parts:
        """For _core.describe(). It looks at a class or a plain function only once."""
        if known := self._digests.get(id(value)):
            return "code", known[1]
        kind = type(value)
        if (reader := self._readers_of_arguments.get(id(kind))) is None:
            if issubclass(kind, _KINDS_OF_CODE):
                return "code", self._digest_once(value)
            self._digest_once(kind)  # which keeps it alive, and may show that this is one of its singletons
            reader = self._readers_of_arguments[id(kind)] = self._reader_for(kind)
        if singleton := self.singletons.get(id(value)):
            return singleton[1:], reader(value)
        if kind is object:
            raise TypeError("an object() equals only itself")
        return reader(value)

    def _digest_once(self, value: Any) -> bytes:
        if getattr(value, "__closure__", None) or (isinstance(value, BuiltinFunctionType) and not self._is_exported(value)):
            return Comparer(value, False).digest(value, [])  # what it is bound to is data, and may change
        if len(self._digests) >= _MOST_REMEMBERED:
            self._digests.clear()
            self._readers_of_arguments.clear()
            self._readers.clear()
        digest = self.digest(value, [])
        self._digests[id(value)] = value, digest
        return digest

    def _reader_for(self, kind: type) -> Callable[[Any], Parts]:
        if (known := self._readers.get(id(kind))) is None:
            known = self._readers[id(kind)] = kind, reader_for(kind, self.is_own)
        return known[1]

    # ---- Code ----

    def _parts_of_code(self, value: Any) -> Parts:
        kind = type(value)
        if issubclass(kind, type | FunctionType | ModuleType) and not _is_environment(value):
            if self._by_name and "<" not in getattr(value, "__qualname__", ""):  # unlike a lambda, it is the only one of its name
                return "named", _name_of(value), in_parent(value.__name__)
            return self._function(value) if kind is FunctionType else self._class(value) if issubclass(kind, type) else self._module(value)
        if _is_environment(value):
            return "environment", self._environment()
        if kind is CodeType:
            return "code", *(getattr(value, field, None) for field in _CODE_FIELDS)
        if kind is BuiltinFunctionType:
            owner = value.__self__
            return "builtin", _name_of(value), type(owner) if self._is_exported(value) and not isinstance(owner, type) else owner
        equals_only_itself = not any("__eq__" in vars(base) for base in kind.__mro__[:-1]) and not issubclass(kind, enum.Enum)
        if equals_only_itself and (kind is object or not self._library_of_class(kind)):
            self._met.append(value)
        return self._reader_for(kind)(value)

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
        return None if is_made_on_demand else self._library_of(vars(module))

    def _library_of(self, namespace: dict[str, Any]) -> object:
        library = library_of(namespace, self._home)
        self._uses_a_package |= bool(library) and namespace["__name__"].partition(".")[0] not in _WITHOUT_SETTINGS
        return library

    def _environment(self, name: str | None = None) -> object:
        """One variable, or all."""
        encoded = vars(os.environ)["_data"]  # whose values stay the same objects
        if name is None:
            self.environment = encoded
        return environment() if name is None else self._read(encoded, os.fsencode(name))

    def _class(self, kind: type) -> Parts:
        if library := self._library_of_class(kind):
            return "class", _name_of(kind), library
        fields = [(name, field) for name, field in vars(kind).items()
                  if not _NOT_OF_A_CLASS.fullmatch(name) and (name != "__annotations__" or field)]
        for name in (name for name, field in fields if not name.startswith("__") and not hasattr(type(field), "__get__")):
            self._variables.setdefault((id(kind), name), functools.partial(vars(kind).get, name))
        doc = None if str(kind.__doc__).startswith(f"{kind.__name__}(") else str(kind.__doc__)  # a dataclass writes its own
        return "class", _name_of(kind), type(kind), kind.__bases__, doc, *sorted(fields, key=lambda pair: pair[0])

    def _module(self, module: ModuleType) -> Parts:
        """For a module that is passed around, so that any of its names may be read."""
        if library := self._library_of(vars(module)):
            return "module", library
        names = sorted(name for name in vars(module) if not name.startswith("__") or name == "__getattr__")
        return "module", in_parent(module.__name__), *((name, self._read(vars(module), name)) for name in names)

    def _function(self, function: FunctionType) -> Parts:
        code = function.__code__
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        bound = _name_of(function), function.__defaults__, function.__kwdefaults__
        if library := self._library_of(function.__globals__):
            closure = map(contents_of_cell, cells.values())
            return "library", library, code.co_name, code.co_firstlineno, bound, self._settings(function), *closure
        reads, imports = names_in(code, frozenset(cells))
        reached: dict[object, object] = {}
        for is_of_closure, (name, *attributes), key in reads:
            value = self._read_cell(cells[name]) if is_of_closure else self._read_global(function.__globals__, name)
            value, rest = self._follow(value, attributes)
            if any(value is each for each in _REACH_ANYTHING):
                raise TypeError(f"{function.__qualname__} uses {getattr(value, '__name__', '')}(), which can reach anything")
            path = is_of_closure, name, *attributes[:len(attributes) - len(rest)]
            if key is not None and rest in ([], ["get"]) and _is_environment(value):
                path, value = (*path, key), self._environment(key)
            reached[path] = value
        read = {each.chain[0] for each in reads if each.is_of_closure}
        unread = (contents_of_cell(cell) for name, cell in cells.items() if name not in read)  # such as the class for super()
        imported = (tuple(self._imported(function.__globals__, each)) for each in imports)
        names = {*code.co_names, *(name for each in reads for name in each.chain)}
        ambient = tuple(read() for name, read in READ_BY.items() if name in names)
        annotate = getattr(function, "__annotate__", None)
        notes = function.__doc__, annotate.__code__ if annotate else _text_of(function.__annotations__)
        return "function", code, bound, notes, ambient, vars(function), tuple(reached.items()), *unread, *imported

    def _settings(self, function: FunctionType) -> Parts:
        """The plain data among the globals of a package's function, which its configure() may have set."""
        names = function.__globals__
        if names["__name__"].partition(".")[0] in _WITHOUT_SETTINGS:
            return ()
        reads, _ = names_in(function.__code__, frozenset())
        return tuple(self._read(names, name) for _, (name, *_), _ in reads if name in names and _core.is_plain(names[name]))

    def _follow(self, value: Any, attributes: list[str]) -> tuple[object, list[str]]:
        """Takes attributes for as long as they are a module's, and returns those that are left."""
        while attributes and issubclass(type(value), ModuleType) and attributes[0] in vars(value):
            library = self._library_of(vars(value))
            value, attributes = self._read(vars(value), attributes[0]), attributes[1:]
            if library and type(value) is threading.local:  # a library's scratch space
                return "local", []
        return value, attributes

    def _imported(self, namespace: dict[str, Any], statement: Import) -> Iterator[object]:
        """For an import inside a function. A module of the program's own is imported now if the call is about to do that."""
        name = importlib.util.resolve_name("." * statement.dots + statement.module, namespace.get("__package__"))
        package = name.partition(".")[0]
        if package in sys.stdlib_module_names and name not in ("os", "sys"):
            return
        found = getattr(sys.modules[package], "__spec__", None) if package in sys.modules else importlib.util.find_spec(package)
        if package in sys.stdlib_module_names or (found and is_installed(found.origin or "") and package != self._home):
            self._uses_a_package |= package not in _WITHOUT_SETTINGS
            names = vars(sys.modules[name]) if name in sys.modules else {}
            yield from ((each, self._read(names, each)) for each in statement.names if each in names)
            return
        if statement.is_certain and found:
            __import__(name, fromlist=statement.names)
        self.awaited |= {name, *(f"{name}.{each}" for each in statement.names)} - sys.modules.keys()
        yield sys.modules.get(name)

    def _read(self, namespace: dict[Any, Any], name: str | bytes) -> object:
        read = self._variables.setdefault((id(namespace), name), functools.partial(namespace.get, name, UNBOUND))
        return in_parent(read()) if name == "__name__" else read()

    def _read_global(self, namespace: dict[str, Any], name: str) -> object:
        return vars(builtins)[name] if name not in namespace and name in vars(builtins) else self._read(namespace, name)

    def _read_cell(self, cell: CellType) -> object:
        return self._variables.setdefault((id(cell), ""), functools.partial(contents_of_cell, cell))()
