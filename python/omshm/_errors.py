"""The exception for each status of the C library, and which exceptions are none of the package's business."""

import opcode
import queue
import signal
import sys

from . import _core

_USUAL_MODULES = sys.stdlib_module_names | {"omshm"}
_RAISES = opcode.opmap["RAISE_VARARGS"], opcode.opmap["RERAISE"]


class Error(Exception):
    """A failure that Python has no usual exception for. `status` is the C library's number for it."""

    __module__ = "omshm"
    status = 0


class NotFoundError(Error, FileNotFoundError):
    """No segment has this name."""

    __module__ = "omshm"


class StaleError(Error, LookupError):
    """The handle names no item of the list, or no longer does."""

    __module__ = "omshm"


_KINDS: dict[int, type[Exception]] = {
    _core.EINVAL: ValueError,
    _core.ESTALE: StaleError,
    _core.ENOENT: NotFoundError,
    _core.EACCES: PermissionError,
    _core.ENOMEM: MemoryError,
    _core.EEMPTY: queue.Empty,
}


def from_status(status: int, message: bytes) -> Exception:
    error = _KINDS.get(status, Error)(message.decode(errors="backslashreplace"))
    if isinstance(error, Error):
        error.status = status
    return error


def is_from_outside(error: Exception) -> bool:
    """Whether a signal handler or another thread has raised it, as a job's time limit does, and not the work that it has ended."""
    handlers = [getattr(each, "func", each) for each in map(signal.getsignal, signal.valid_signals())]
    caller, trace = None, error.__traceback__
    while trace is not None:
        if caller and any(getattr(each, "__code__", None) is trace.tb_frame.f_code for each in handlers):
            return True
        # A handler may have put another in its place, but Python has handed it the frame that it interrupts.
        if caller and any(each is caller or (type(each) is tuple and any(item is caller for item in each[-2:]))
                          for each in trace.tb_frame.f_locals.values()):
            return True
        if trace.tb_next is None:
            break
        caller, trace = trace.tb_frame, trace.tb_next
    # Another thread's exception has a class of that program's, and comes out of any instruction.
    is_usual = type(error).__module__.partition(".")[0] in _USUAL_MODULES and type(error) is not TimeoutError
    return not is_usual and trace is not None and trace.tb_frame.f_code.co_code[trace.tb_lasti] not in _RAISES
