"""Which names a function's code reads, and which code belongs to an installed library."""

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
_JUMPS = frozenset(dis.hasjrel + dis.hasjabs)


class Read(NamedTuple):
    is_of_closure: bool
    chain: list[str]  # a name, and the attributes that are then taken of it
    key: str | None  # a constant that the result is then called or indexed with


class Import(NamedTuple):
    module: str
    dots: int
    is_certain: bool  # every call gets that far
    names: tuple[str, ...]  # all that the code has


def _key_in(steps: list[dis.Instruction]) -> str | None:
    """For the instructions after `os.getenv` in `os.getenv("A")` or `os.getenv("A", default)`, and the like."""
    first, *rest = (step for step in steps if step.opname != "PUSH_NULL")
    rest = rest[1:] if rest and rest[0].opname.startswith("LOAD") else rest
    is_whole = rest and (rest[0].opname.startswith(("CALL", "PRECALL", "BINARY_SUBSCR")) or rest[0].argrepr == "[]")
    return first.argval if is_whole and first.opname == "LOAD_CONST" and type(first.argval) is str else None


@functools.lru_cache(1024)
def names_in(code: CodeType, closure: frozenset[str]) -> tuple[list[Read], list[Import]]:
    """Those of nested functions too. `closure` has the variables that come from outside the outermost."""
    reads, imports = [], []
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    is_certain = True
    for at, step in enumerate(steps):
        is_certain &= step.opcode not in _JUMPS
        is_of_closure = step.opname.startswith("LOAD") and step.opname.endswith("DEREF") and step.argval in closure
        if is_of_closure or step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
            end = next(end for end in range(at + 1, len(steps)) if steps[end].opname not in ("LOAD_ATTR", "LOAD_METHOD"))
            reads.append(Read(is_of_closure, [each.argval for each in steps[at:end]], _key_in(steps[end:end + 4])))
        elif step.opname == "IMPORT_NAME":
            imports.append(Import(step.argval, steps[at - 2].argval, is_certain, code.co_names))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner_reads, inner_imports = names_in(constant, closure.intersection(constant.co_freevars))
            reads += inner_reads
            imports += (each._replace(is_certain=False) for each in inner_imports)
    return reads, imports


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
