"""Which names a function's code reads and assigns, and which code belongs to an installed library."""

import dis
import functools
import os
import site
import sys
import sysconfig
from types import CodeType
from typing import NamedTuple

_FOLDERS = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages(), os.path.dirname(__file__))
_LIBRARY_FOLDERS = tuple(os.path.join(path, "") for folder in _FOLDERS for path in (folder, os.path.realpath(folder)))


class Names(NamedTuple):
    reads: list[tuple[bool, list[str]]]  # whether it is of the closure; a name, and the attributes that are then taken of it
    assigned: set[str]  # a variable's name, or a dot and an attribute's
    imports: list[tuple[str, int, tuple[str, ...]]]  # a module, the number of dots before it, and the names that the code has


def names_in(code: CodeType, closure: frozenset[str]) -> Names:
    """Those of nested functions too. `closure` has the variables that come from outside the outermost."""
    names = Names([], set(), [])
    chain: list[str] = []
    earlier: list[dis.Instruction] = []
    for step in dis.get_instructions(code):
        operation, name = step.opname, step.argval
        if operation == "EXTENDED_ARG":
            continue
        if operation in ("LOAD_ATTR", "LOAD_METHOD"):
            chain.append(name)
        else:
            chain = [name]
        if operation in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
            names.reads.append((False, chain))
        elif operation.startswith("LOAD") and operation.endswith("DEREF") and name in closure:
            names.reads.append((True, chain))
        elif operation in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"):
            names.assigned.add(f".{name}" if operation == "STORE_ATTR" else name)
        elif operation == "IMPORT_NAME":
            names.imports.append((name, earlier[-2].argval, code.co_names))
        earlier.append(step)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner = names_in(constant, closure.intersection(constant.co_freevars))
            names.reads.extend(inner.reads)
            names.assigned.update(inner.assigned)
            names.imports.extend(inner.imports)
    return names


def is_installed(file: str) -> bool:
    return file.startswith(_LIBRARY_FOLDERS) or file.endswith(".so")


@functools.cache
def stamp_of(file: str) -> tuple[str, int, int]:
    """What tells two installations of a library apart."""
    status = os.stat(file) if os.path.exists(file) else None
    return (file, status.st_size, status.st_mtime_ns) if status else (file, 0, 0)


def library_of(namespace: dict[str, object], home: str) -> object:
    """What stands for the library whose module has these globals. None if it is the program's own code, like the package `home`."""
    name, file = namespace.get("__name__"), namespace.get("__file__")
    if not isinstance(name, str):
        return None
    package = name.partition(".")[0]
    if not isinstance(file, str):
        return name if package in sys.stdlib_module_names else None
    is_own = package in (home, "__main__", "__mp_main__") and package not in sys.stdlib_module_names
    return (name, stamp_of(file)) if is_installed(file) and not is_own else None
