"""omshm.lru_cache."""

import asyncio
import cmath
import ctypes
import decimal
import functools
import inspect
import math
import multiprocessing
import os
import random
import signal
import sqlite3
import subprocess
import sys
import textwrap
import threading
import types
import warnings
from datetime import timedelta
from fractions import Fraction
from unittest import mock

import omshm
from processes import PackageTest, Unreadable
from support import seed


class SignalsWhenLoaded:
    def __reduce__(self):
        return signal.raise_signal, (signal.SIGUSR1,)


class SignalsWhenPickled(dict):
    def __reduce__(self):
        signal.raise_signal(signal.SIGUSR1)


class Money(decimal.Decimal):
    def __new__(cls, amount, currency=None):
        money = super().__new__(cls, amount)
        money.currency = currency
        return money


class TimeLimit(Exception):
    pass


def raise_as_another_thread_would():
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(threading.get_ident()), ctypes.py_object(TimeLimit))
    for _ in range(1000):
        pass


class IsEndedWhenPickled:
    def __reduce__(self):
        raise_as_another_thread_would()


class LruCache(PackageTest):
    def setUp(self):
        super().setUp()
        catcher = warnings.catch_warnings()
        catcher.__enter__()
        self.addCleanup(catcher.__exit__)
        warnings.simplefilter("error", RuntimeWarning)

    def test_it_hits_and_misses_as_functools_does(self):
        def square(number, offset=0):
            """A docstring."""
            return None if number == 0 else number * number + offset

        draw = random.Random(seed())
        ours, theirs = omshm.lru_cache(self.fresh_name(), 8)(square), functools.lru_cache(8)(square)
        for _ in range(2000):
            number, options = draw.randrange(8), draw.choice([{}, {"offset": 1}])
            self.assertEqual(ours(number, **options), theirs(number, **options))
        self.assertEqual(tuple(ours.cache_info()), tuple(theirs.cache_info()))
        self.assertEqual((ours.__name__, ours.__doc__, ours.__wrapped__), ("square", "A docstring.", square))
        ours.cache_clear()
        self.assertEqual(tuple(ours.cache_info()), (0, 0, 8, 0))

    def test_a_later_run_of_the_same_version_finds_the_result_of_equal_arguments(self):
        code = """
            import sys, omshm
            @omshm.lru_cache(sys.argv[1], maxsize=4, version=1)
            def who(*arguments):
                return sys.argv[2]
            text = "x" * 2000
            print(who(text, text if sys.argv[2] == "first" else "x" * len(text), (1.5, None)), who(sys.argv[2]))
        """
        name = self.fresh_name()
        self.assertEqual(self.script(code, name, "first").communicate(), ("first first\n", ""))
        self.assertEqual(self.script(code, name, "second").communicate(), ("first second\n", ""))

    def test_functions_of_one_name_keep_their_own_results(self):
        def times(factor):
            def scale(number):
                return factor * number
            return scale

        functions = [times(2), times(3), lambda number: number + 1, lambda number: number + 2, lambda number: -number,
                     *(lambda number, power=power: number**power for power in (2, 3)), (7).__add__, (8).__add__,
                     Fraction(1, 3).__mul__, Fraction(1, 5).__mul__, math.sqrt, cmath.sqrt]
        cached = omshm.lru_cache(self.fresh_name())
        for hits in (0, 1):
            for function in functions:
                ours = cached(function)
                self.assertEqual((repr(ours(5)), ours.cache_info().hits), (repr(function(5)), hits))

    def test_functions_differ_by_all_that_they_are_bound_to(self):
        def logged(function):
            return functools.wraps(function)(lambda number: function(number))

        def negated(function):
            return functools.wraps(function)(lambda number: -function(number))

        class Shop:
            def __init__(self, rate):
                self.rate, self.owner, self.lock = rate, self, threading.Lock()

            def price(self, number):
                return self.rate * number

        def variants(factor):
            def scale(number):
                return factor * number

            nodes = [[], []]
            for _ in range(100):  # with more paths than anything could follow
                nodes.append(nodes[-2:])
            return [lambda number, factor=factor, log=sys.stderr: factor * number, logged(scale), negated(scale), cached(scale),
                    functools.lru_cache(scale), Shop(factor).price, functools.partial(scale), lambda number: nodes and scale(number)]

        cached = omshm.lru_cache(self.fresh_name())
        for hits in (0, 1):
            for function in variants(2) + variants(3):
                expected, ours = function(5), cached(function)
                self.assertEqual((ours(5), ours.cache_info().hits), (expected, hits))

    def test_functions_that_are_bound_to_a_deep_nest_keep_their_own_results(self):
        cached = omshm.lru_cache(self.fresh_name())
        for bottom in range(2):
            nest = functools.reduce(lambda inner, _: [inner], range(20000), bottom)
            dig = cached(lambda nest=nest: functools.reduce(lambda outer, _: outer[0], range(20000), nest))
            self.assertEqual((dig(), dig(), dig.cache_info().hits), (bottom, bottom, 1))

    def test_a_result_that_cannot_be_read_is_computed_again(self):
        make = omshm.lru_cache(self.fresh_name())(Unreadable)
        make()
        with self.assertWarnsRegex(RuntimeWarning, "could not read.*zero"):
            self.assertIsInstance(make(), Unreadable)

    def test_a_result_that_cannot_be_kept_is_still_returned(self):
        cached = omshm.lru_cache(self.fresh_name())
        with self.assertWarnsRegex(RuntimeWarning, "could not keep.*16777216"):
            self.assertEqual(len(cached(bytes)(2**24 + 1)), 2**24 + 1)
        with self.assertWarnsRegex(RuntimeWarning, "could not keep.*pickle"):
            self.assertEqual(cached(memoryview)(b"a"), b"a")

    def test_functions_share_a_segment_and_exceptions_are_not_kept(self):
        cached = omshm.lru_cache(self.fresh_name())
        self.assertEqual([cached(min)(1, 2), cached(max)(1, 2), cached(functools.partial(pow, 2))(3)], [1, 2, 8])
        inverse = cached(lambda number: 1 / number)
        for _ in range(2):
            self.assertRaises(ZeroDivisionError, inverse, 0)
        self.assertEqual(inverse.cache_info()[:2], (0, 2))
        self.assertRaisesRegex(TypeError, "name of a segment", omshm.lru_cache, min)

    def test_functions_differ_by_all_that_they_reach_by_name(self):
        sources = ["def f(): return WHO", "def g(): return WHO\ndef f(): return g()", "def f(): return [WHO for _ in 'a'][0]",
                   "class C:\n who = WHO\ndef f(): return C.who", "class B:\n def m(self): return WHO\nclass C(B): pass\nf = C().m",
                   "class C:\n def __call__(self): return WHO\nf = C()", "def f(): return config.WHO",
                   "def f(): return getattr(config, 'WH' + 'O')", "def f():\n from memo_config import WHO\n return WHO",
                   "import os\ndef f(): return os.environ['WHO']", "from os import getenv\ndef f(): return getenv('WHO')",
                   "def f():\n import os\n return os.getenv('WHO')", "def f(): return f.who\nf.who = WHO",
                   "import functools\n@functools.cache\ndef g(): return WHO\ndef f(): return g()",
                   "get = {1: WHO}.get\ndef f(): return get(1)",
                   "class C:\n def __getstate__(self): return 1\nc = C()\nc.who = WHO\ndef f(): return c.who",
                   "class C:\n __slots__ = 'who',\nc = C()\nc.who = WHO\ndef f(): return c.who",
                   "class C(dict):\n def __reduce__(self): return C, ()\nc = C(who=WHO)\ndef f(): return c['who']"]
        cached = omshm.lru_cache(self.fresh_name())
        for source in sources:
            for who, hits in [("north", 0), ("south", 0), ("north", 1)]:
                config = types.ModuleType("memo_config")
                config.WHO = who
                with self.subTest(source), mock.patch.dict(os.environ, WHO=who), mock.patch.dict(sys.modules, memo_config=config):
                    exec(source, names := {"__name__": "app", "WHO": who, "config": config})
                    ours = cached(names["f"])
                    self.assertEqual((ours(), ours.cache_info().hits), (who, hits))

    def test_any_edit_of_the_code_counts(self):
        cached = omshm.lru_cache(self.fresh_name())
        guarded = "def f(a, b):\n try:\n  x = int(a)\n{}\n return 1"
        for source, expected in [("def f(a, b): return a - b", -3), ("def f(b, a): return b - a", 3),
                                 (guarded.format("  1 // x\n except ZeroDivisionError:\n  return 2"), 2),
                                 ("def f(a, b): return 1", 1), ("def f(a, b): return 1.0", 1.0), ("def f(a, b): return True", True)]:
            exec(source, names := {})
            self.assertEqual(repr(cached(names["f"])(a=0, b=3)), repr(expected))

    def test_what_cannot_be_compared_keeps_results_to_one_process(self):
        def through_connection(who):
            connection = sqlite3.connect(":memory:")
            self.addCleanup(connection.close)
            connection.execute(f"create view v as select '{who}'")
            return lambda: connection.execute("select * from v").fetchone()[0]

        def through_globals(who):
            return eval("lambda: globals()['WHO']", {"WHO": who})

        def through_pipe(who):
            end, _ = multiprocessing.Pipe()
            return lambda: end and who

        cached = omshm.lru_cache(self.fresh_name())
        for make in (through_connection, through_globals, through_pipe):
            for who in ("north", "south"):
                ours = cached(make(who))
                with self.assertWarnsRegex(RuntimeWarning, "keeps its results to this process"):
                    self.assertEqual((ours(), ours(), ours.cache_info().hits), (who, who, 1))

    def test_a_change_after_the_first_call_gives_no_one_a_wrong_result(self):
        who, settings = "north", {"unit": "m"}
        ours = omshm.lru_cache(self.fresh_name())(lambda: who + settings["unit"])
        self.assertEqual(ours(), "northm")
        who = "south"
        self.assertEqual(ours(), "southm")

        def work():
            settings["unit"] = "ft"
            assert ours() == "southft"

        self.finish(self.child(work))
        self.assertEqual((ours(), ours.cache_info()[:2]), ("southm", (1, 2)))

    def test_a_change_inside_what_it_reaches_poisons_no_other_process(self):
        def make():
            settings, calls = types.SimpleNamespace(who="north"), []
            return settings, cached(lambda number: calls.append(number) or settings.who + os.environ.get("MEMO_UNIT", ""))

        cached = omshm.lru_cache(self.fresh_name())
        settings, ours = make()
        self.assertEqual(ours(1), "north")

        def work():
            settings.who = "west"
            assert (ours(1), ours(2)) == ("west", "west")

        self.finish(self.child(work))
        settings.who = "south"
        self.assertEqual(ours(2), "south")
        with mock.patch.dict(os.environ, MEMO_UNIT="!"):
            self.assertEqual(ours(3), "south!")
        self.assertEqual(list(map(make()[1], (2, 3))), ["north"] * 2)

    def test_the_state_of_the_process_counts_where_the_function_asks_for_it(self):
        cached = omshm.lru_cache(self.fresh_name())
        self.addCleanup(os.chdir, os.getcwd())
        for who, digits in [("north", 3), ("south", 5)]:
            (self.folder / who).mkdir()
            os.chdir(self.folder / who)
            with mock.patch.dict(os.environ, HOME=f"/{who}"):
                self.assertEqual(cached(lambda: os.path.basename(os.path.abspath(".")))(), who)
                self.assertEqual(cached(lambda: os.path.expanduser("~"))(), f"/{who}")
                unaffected = cached(lambda: os.getenv("PATH"))
                self.assertEqual((unaffected(), unaffected.cache_info().hits), (os.getenv("PATH"), int(who == "south")))
            with decimal.localcontext(decimal.Context(digits)):
                self.assertEqual(str(cached(lambda: decimal.Decimal(1) / 3)()), "0." + "3" * digits)

    def test_a_module_is_imported_only_if_the_call_would_import_it(self):
        (self.folder / "memo_rare.py").write_text("VALUE = 7")
        self.addCleanup(sys.modules.pop, "memo_rare", None)

        @omshm.lru_cache(self.fresh_name())
        def ours(is_rare):
            if is_rare:
                import memo_rare
                return memo_rare.VALUE

        with mock.patch.object(sys, "path", [str(self.folder), *sys.path]):
            self.assertEqual((ours(False), "memo_rare" in sys.modules, ours(True), ours(True)), (None, False, 7, 7))
            sys.modules["memo_rare"].VALUE = 8
            self.assertEqual(ours(True), 8)

    def test_a_call_that_changes_its_arguments_is_not_kept(self):
        ours, iterators = omshm.lru_cache(self.fresh_name())(next), [iter("ab"), iter("ab")]
        self.assertEqual([ours(each) for each in iterators * 2], list("aabb"))

    def test_a_version_does_not_vouch_for_a_lambda_among_the_arguments(self):
        ours = omshm.lru_cache(self.fresh_name(), version=1)(max)
        self.assertEqual([ours(1, 2, key=lambda number: number), ours(1, 2, key=lambda number: -number)], [2, 1])

    def test_the_attributes_of_a_subclass_count_in_arguments_and_results(self):
        cached = omshm.lru_cache(self.fresh_name())
        currency, price = cached(lambda money: money.currency), cached(Money)
        self.assertEqual([currency(Money(5, each)) for each in ("USD", "EUR")], ["USD", "EUR"])
        with self.assertWarnsRegex(RuntimeWarning, "would not equal it"):
            self.assertEqual([price(5, "USD").currency for _ in range(2)], ["USD"] * 2)

    def test_a_function_that_counts_its_calls_is_cached_also_after_a_fork(self):
        count, calls = 0, []

        @omshm.lru_cache(self.fresh_name())
        def computed_by(number):
            nonlocal count
            count += 1
            calls.append(number)
            return os.getpid()

        self.assertEqual([computed_by(number) for number in (1, 2, 1, 2)], [os.getpid()] * 4)
        self.finish(self.child(lambda: sys.exit(computed_by(1) == os.getpid())))
        self.assertEqual((count, calls), (2, [1, 2]))

    def test_workers_share_results_however_they_are_started(self):
        (self.folder / "main.py").write_text(textwrap.dedent("""
            import dataclasses, datetime, enum, logging, multiprocessing, os, pathlib, re, subprocess, sys, threading, typing, omshm
            from random import random
            log, lock = logging.getLogger(__name__), threading.Lock()
            class Mode(enum.Enum):
                A, B, C = range(3)
            @dataclasses.dataclass(frozen=True)
            class Point:
                x: int
                tags: frozenset[str] = frozenset("abcdefgh")
            class Pair(typing.NamedTuple):
                left: Point
            class Shop:
                @omshm.lru_cache(sys.argv[1])
                def draw(self, *arguments, pattern=re.compile("a"), file=sys.stderr):
                    with lock:
                        log.debug("drawing %s", Mode.A in {"i", "j", "k", "l"})
                    return random()
            def report():
                print(Shop().draw(Pair(Point(1)), frozenset(Mode), {Point(2), Point(3)}, datetime.date.min, pathlib.Path("/")), flush=True)
            if __name__ == "__main__":
                report()
                if len(sys.argv) == 2:
                    subprocess.run([sys.executable, *sys.argv, "worker"])
                    for method in ("fork", "spawn", "forkserver"):
                        worker = multiprocessing.get_context(method).Process(target=report)
                        worker.start()
                        worker.join()
        """))
        name = self.fresh_name()
        runs = [self.start(sys.executable, "-Werror", self.folder / "main.py", name).communicate()[0].split() for _ in range(2)]
        self.assertEqual([(len(run), len(set(run))) for run in runs], [(5, 1)] * 2)
        self.assertNotEqual(runs[0], runs[1])
        self.assertEqual(self.inspect(name)["items"], 1)

    def test_a_run_lasts_while_any_process_has_the_cache_open(self):
        code = """
            import os, sys, omshm
            computed_by = omshm.lru_cache(sys.argv[1])(os.getpid)
            print(computed_by(), flush=True)
            sys.stdin.read()
        """
        name = self.fresh_name()
        first = self.script(code, name, stdin=subprocess.PIPE)
        result = first.stdout.readline()
        second = self.script(code, name, stdin=subprocess.PIPE)
        self.assertEqual(second.stdout.readline(), result)
        first.kill()
        first.wait()
        self.assertEqual(self.script(code, name, stdin=subprocess.PIPE).communicate()[0], result)
        second.kill()
        second.wait()
        self.assertNotEqual(self.script(code, name, stdin=subprocess.PIPE).communicate()[0], result)

    def test_a_new_ttl_or_version_finds_no_old_result(self):
        name = self.fresh_name()
        variants = [{}, {"ttl": 3600}, {"ttl": timedelta(hours=2)}, {"version": 1}, {"version": 2}, {"version": 2, "ttl": 3600}]
        functions = [omshm.lru_cache(name, **options)(random.random) for options in variants * 2]
        results = [function() for function in functions]
        self.assertEqual((len(set(results)), results[:6]), (6, results[6:]))
        self.assertEqual(functions[5].cache_parameters(), {"maxsize": 128, "typed": True, "ttl": 3600, "version": 2})

    def test_arguments_are_the_same_only_if_all_of_them_is(self):
        class Node:
            pass

        def ring(label):
            a, b = Node(), Node()
            a.next, b.next, b.label = b, a, label
            return a

        def arguments():
            dag = functools.reduce(lambda inner, _: [inner, inner], range(60), 0)
            return [1, 1.0, True, -1, 2**64 - 1, 2**64, "1", b"1", "\udc80", (1,), [1], {1}, frozenset([1]), {1: 1}, ((), ()), (((),),),
                    None, "x" * 5000, "x" * 5001, ring(1), ring(2), dag, tuple(frozenset([i]) for i in range(60)), len, Node, Fraction(1),
                    Fraction(1, 2), (lambda a: lambda: a)(1), (lambda a: lambda: a)(2), bytearray(b"1"), threading.Lock()]

        ours = omshm.lru_cache(self.fresh_name())(lambda _: random.random())
        results = list(map(ours, arguments()))
        self.assertEqual((len(set(results)), list(map(ours, arguments()))), (len(results), results))

    def test_objects_that_the_function_knows_by_identity_are_told_apart(self):
        class Token:
            pass

        tokens = [object(), object(), Token(), Token()]
        cached = omshm.lru_cache(self.fresh_name())
        index, token = cached(lambda token: tokens.index(token)), cached(lambda index: tokens[index])
        self.assertEqual((list(map(index, tokens * 2)), index.cache_info().hits), ([0, 1, 2, 3] * 2, 4))
        with self.assertWarnsRegex(RuntimeWarning, "would not equal it"):
            self.assertEqual(list(map(token, [0, 2, 0, 2])), tokens[::2] * 2)

    def test_an_argument_that_cannot_be_compared_leaves_the_call_uncached_or_goes_through_a_key(self):
        name = self.fresh_name()
        with self.assertWarnsRegex(RuntimeWarning, "cannot compare the arguments.*generator"):
            self.assertEqual([omshm.lru_cache(name)(sum)(n for n in range(end)) for end in (3, 4)], [3, 6])
        ours = omshm.lru_cache(name, key=lambda numbers, label: label)(lambda numbers, label: sum(numbers))
        self.assertEqual([ours((n for n in range(end)), label=label) for end, label in [(3, "a"), (4, "a"), (4, "b")]], [3, 3, 6])
        self.assertEqual([ours.invalidate(None, "a"), ours.invalidate(None, "a"), ours(range(5), "a"), ours((), "b")], [True, False, 10, 6])

    def test_a_coroutine_keeps_its_awaited_result(self):
        @omshm.lru_cache(self.fresh_name())
        async def draw(label: str) -> float:
            await asyncio.sleep(0)
            return random.random()

        self.assertTrue(inspect.iscoroutinefunction(draw))
        self.assertEqual(len({asyncio.run(draw(label)) for label in "abab"}), 2)
        self.assertEqual(str(inspect.signature(draw)), "(label: str) -> float")

    def test_a_maxsize_of_0_keeps_nothing(self):
        ours = omshm.lru_cache(self.fresh_name(), 0)(random.random)
        self.assertEqual((ours() == ours(), tuple(ours.cache_info())), (False, (0, 2, 0, 0)))

    def test_an_exception_from_a_signal_handler_reaches_the_caller(self):
        def time_is_up(number, frame):
            del number, frame
            raise ValueError("the time is up")

        self.addCleanup(signal.signal, signal.SIGUSR1, signal.signal(signal.SIGUSR1, time_is_up))
        cached = omshm.lru_cache(self.fresh_name())
        loading = cached(lambda: SignalsWhenLoaded())
        loading()
        bound = SignalsWhenPickled()
        for call in (loading, cached(SignalsWhenPickled), lambda: cached(id)(bound), cached(lambda: bound and 1)):
            self.assertRaisesRegex(ValueError, "the time is up", call)

    def test_an_exception_from_another_thread_reaches_the_caller(self):
        self.assertRaises(TimeLimit, omshm.lru_cache(self.fresh_name(), version=1)(IsEndedWhenPickled))
