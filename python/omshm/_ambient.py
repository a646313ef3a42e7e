"""The state of a process that library code reads on a function's behalf."""

import locale
import os
import re
import sys
import time
from collections.abc import Callable

# Launchers set these anew for each worker.
_OF_ONE_WORKER = re.compile(r"_|SHLVL|(OLD)?PWD|HOSTNAME|INVOCATION_ID|JOURNAL_STREAM|ENABLE_IPC|.*_(NUM|MAX|MAXIMUM)_THREADS|"
                            r"(PYTHON|JOBLIB_|LOKY_|KMP_|SYSTEMD_|SUPERVISOR_|SSH_|TMUX|TERM|XDG_SESSION).*")


def environment() -> object:
    return tuple(sorted((name, value) for name, value in os.environ.items() if not _OF_ONE_WORKER.fullmatch(name)))


def conventions() -> object:
    """What changes the meaning of ordinary operations on times, text and decimals."""
    context = sys.modules["decimal"].getcontext() if "decimal" in sys.modules else None
    precision = (context.prec, context.rounding) if context else (28, "ROUND_HALF_EVEN")
    return sys.version, time.tzname, time.timezone, locale.setlocale(locale.LC_ALL), precision


def _arguments() -> object:
    return tuple(sys.argv[1:])


# For the names in the program's own code by which it asks the standard library for such state.
READ_BY: dict[str, Callable[[], object]] = {
    **dict.fromkeys(("getcwd", "cwd", "abspath", "realpath", "relpath", "absolute", "resolve", "open", "read_text", "read_bytes",
                     "listdir", "scandir", "glob"), os.getcwd),
    **dict.fromkeys(("expanduser", "expandvars", "home", "getuser", "gettempdir", "which", "subprocess"), environment),
    **dict.fromkeys(("parse_args", "parse_known_args"), _arguments),
}
