"""omshm.Cache."""

import math
import random
import sys
from collections import OrderedDict
from fractions import Fraction
from unittest import mock

import omshm
from processes import PackageTest, Unreadable
from support import seed

KEYS = ["", "1", "a", "é\udc80", "\xff", b"", b"1", b"a", b"\xfe1", 0, 1, -1, 10**1000]
SECOND = 10**9


class Cache(PackageTest):
    def use_clock(self):
        """Returns a function that moves the cache's clock on."""
        clock = mock.patch("omshm._cache.time_ns", return_value=SECOND).start()
        self.addCleanup(mock.patch.stopall)
        return lambda seconds: setattr(clock, "return_value", clock.return_value + int(seconds * SECOND))

    def test_random_calls_agree_with_an_ordered_dict(self):
        draw = random.Random(seed())
        for maxsize in (None, 1, 5):
            cache, model = self.open(omshm.Cache, maxsize), OrderedDict()
            for step in range(3000):
                key, last = draw.choice(KEYS), draw.random() < 0.5
                name, *arguments = draw.choice([
                    ("__setitem__", key, draw.choice([step, b"", b"\x80", [step]])), ("setdefault", key, step), ("setdefault", key),
                    ("__getitem__", key), ("get", key, step), ("__contains__", key), ("__delitem__", key), ("pop", key),
                    ("pop", key, None), ("move_to_end", key, last), ("popitem", last) if step % 500 else ("clear",)])
                try:
                    expected = getattr(model, name)(*arguments)
                except KeyError:
                    self.assertRaises(KeyError, getattr(cache, name), *arguments)
                else:
                    self.assertEqual(getattr(cache, name)(*arguments), expected)
                if maxsize and key in model and name in ("__setitem__", "setdefault", "__getitem__", "get"):
                    model.move_to_end(key)
                if maxsize and len(model) > maxsize:
                    model.popitem(last=False)
                self.assertEqual((list(cache.items()), len(cache)), (list(model.items()), len(model)))
            cache.update(model)
            self.assertEqual((cache, list(reversed(cache)), list(cache.values())), (model, list(reversed(model)), list(model.values())))

    def test_bad_input_is_named_and_changes_nothing(self):
        cache = self.open(omshm.Cache, 1)
        cache["kept"] = 1
        self.assertRaisesRegex(TypeError, "not tuple", cache.__setitem__, (1, 2), 0)
        self.assertRaisesRegex(ValueError, "1024", cache.__setitem__, "k" * 1025, 0)
        self.assertRaisesRegex(ValueError, "16777216", cache.__setitem__, "big", b"x" * (2**24 + 1))
        self.assertRaises(TypeError, cache.__setitem__, "kept", (value for value in ()))
        self.assertEqual((cache.get("k" * 1025), (1, 2) in cache, dict(cache)), (None, False, {"kept": 1}))
        for options in ({"maxsize": 0}, {"maxsize": 2**31 + 1}, {"ttl": 0}, {"ttl": math.nan}):
            self.assertRaisesRegex(ValueError, next(iter(options)), omshm.Cache, self.fresh_name(), **options)

    def test_another_maxsize_is_refused_and_none_takes_the_segments(self):
        cache = self.open(omshm.Cache, 2)
        self.assertRaisesRegex(ValueError, "a maxsize of 2, not 3", omshm.Cache, cache.name, 3)
        cache.update(a=1, b=2)
        with omshm.Cache(cache.name) as other:
            other["c"] = other["a"]
        self.assertEqual(list(cache), ["a", "c"])

    def test_a_limit_that_is_changed_from_outside_shows_at_once(self):
        for shared in self.open(omshm.Cache, 2), self.open(omshm.Queue, 2):
            self.admin("set-limits", shared.name, "--max-capacity", 10)
            self.assertEqual(shared.maxsize, 10)

    def test_an_entry_expires_in_every_call_and_for_everyone(self):
        wait = self.use_clock()
        cache = self.open(omshm.Cache, ttl=10)
        timeless = omshm.Cache(cache.name)
        timeless["always"] = 0
        for observe in (lambda: cache.get("a"), lambda: timeless.get("a"), lambda: "a" in cache, lambda: len(cache) - 1,
                        lambda: "a" in list(timeless), lambda: 1 in cache.values(), lambda: cache.setdefault("a", 0)):
            cache["a"] = 1
            wait(9)
            self.assertTrue(observe())
            wait(1)
            self.assertFalse(observe())
        for call in (cache.__getitem__, cache.__delitem__, cache.pop, cache.move_to_end):
            cache["a"] = 1
            wait(10)
            self.assertRaises(KeyError, call, "a")
        cache["a"] = 1
        wait(10)
        self.assertEqual(cache.popitem(), ("always", 0))

    def test_dropping_an_expired_entry_spares_a_newer_one(self):
        wait = self.use_clock()
        cache = self.open(omshm.Cache, ttl=1)
        cache["a"] = "old"
        wait(1)

        def store_meanwhile(_):
            cache["a"] = "new"
            return True

        with mock.patch("omshm._cache._has_expired", store_meanwhile):
            self.assertIsNone(cache.get("a"))
        self.assertEqual(cache["a"], "new")

    def test_expired_entries_that_no_one_asks_for_are_freed(self):
        wait = self.use_clock()
        for writers in (1, 4, 12):
            first = self.open(omshm.Cache)
            first.update({-key: 0 for key in range(1, 200)})
            caches = [omshm.Cache(first.name, ttl=1) for _ in range(writers)]
            for key in range(30000):
                caches[key % writers][key] = 0
                wait(0.002)
            self.assertLess(self.inspect(first.name)["items"], 3000)

    def test_objects_that_store_little_free_expired_entries_behind_lasting_ones(self):
        wait = self.use_clock()
        mock.patch("secrets.randbelow", random.Random(1).randrange).start()
        for lasting, stores, objects, most in ((200, 1, 1000, 500), (4000, 900, 60, 20000)):
            first = self.open(omshm.Cache)
            first.update({-key: 0 for key in range(1, lasting)})
            for number in range(objects):
                omshm.Cache(first.name, ttl=1).update({number * stores + key: 0 for key in range(stores)})
                wait(1)
                self.assertLess(len(first), most)

    def test_forked_children_that_store_once_free_expired_entries(self):
        wait = self.use_clock()
        cache = self.open(omshm.Cache, ttl=1)
        for key in range(20):
            cache[key] = 0
        for key in range(20, 40):
            wait(1)
            self.finish(self.child(cache.__setitem__, key, 0))
        self.assertEqual(self.inspect(cache.name)["items"], 1)

    def test_a_cache_is_true_while_it_has_a_live_entry(self):
        wait = self.use_clock()
        cache = self.open(omshm.Cache, ttl=2)
        cache.update(dict.fromkeys(range(200)))
        wait(1)
        cache["last"] = None
        with mock.patch.object(cache, "expire", side_effect=AssertionError):
            self.assertTrue(cache)
        for is_true in (True, False):
            wait(1)
            self.assertEqual(bool(cache), is_true)

    def test_of_racing_calls_one_setdefault_stores_and_one_pop_takes(self):
        cache, results = self.open(omshm.Cache), self.open(omshm.Queue)

        def race(number):
            results.put([cache.setdefault(key, number) for key in range(5000)])

        def drain():
            results.put([key for key in range(5000) if cache.pop(key, None) is not None])

        self.finish(*[self.child(race, number) for number in range(4)])
        self.assertEqual([results.get() for _ in range(4)], [[cache[key] for key in range(5000)]] * 4)
        self.finish(*[self.child(drain) for _ in range(4)])
        self.assertEqual(sorted(key for _ in range(4) for key in results.get()), list(range(5000)))

    def test_a_pop_beside_stores_never_takes_an_old_value_for_a_new_one(self):
        cache = self.open(omshm.Cache)

        def store():
            for number in range(60000):
                cache["key"] = number
                if cache.get("key") is None:  # so the pop has had this very number
                    cache[number] = None

        storer, popped = self.child(store), set()
        while storer.is_alive():
            popped.update(cache.pop("key", None) for _ in range(100))
        self.finish(storer)
        cache.pop("key", None)
        self.assertLessEqual(set(cache), popped)

    def test_the_shell_shares_text_keys_and_bytes(self):
        name = self.create("--records", "--max-bytes", "1k")
        self.admin("put", name, "--key", "clé", "text", "--value", 5)
        with omshm.Cache(name) as cache:
            self.assertEqual(dict(cache), {"clé": b"text"})
            cache.update({str(key): b"x" * 100 for key in range(50)})
            self.assertRaisesRegex(omshm.Error, "never fit", cache.__setitem__, "big", b"x" * 2000)
        self.assertEqual(self.admin("lookup", name, "49").strip(), "x" * 100)

    def test_the_stored_form_stays_as_it_is(self):
        self.use_clock()
        cache = self.open(omshm.Cache, ttl=1)
        cache.update({"a": b"raw", b"a": 1, -26: b"", "": "x"})
        rows = [row.split("\t")[1:] for row in self.admin("dump", cache.name).splitlines()[1:]]
        expiry = str(2**63 + 2 * SECOND)
        self.assertEqual([(value, key, data[:8]) for value, key, data in rows],
                         [(expiry, "a", "raw"), (expiry, r"\xffa", r"\x80\x05"), (expiry, r"\xfe-1a", r"\x80\x05"),
                          (expiry, r"\xfd", r"\x80\x05")])

    def test_a_pop_that_cannot_unpickle_leaves_the_entry(self):
        cache = self.open(omshm.Cache)
        cache.update(a=Unreadable(), b=1, c=Unreadable())
        for pop in (lambda: cache.pop("a"), lambda: cache.pop("c", None), cache.popitem, lambda: cache.popitem(last=False)):
            self.assertRaises(ZeroDivisionError, pop)
        self.assertEqual(list(cache), ["a", "b", "c"])

    def test_what_equals_a_key_finds_it_or_is_refused(self):
        class Integer:
            def __index__(self):
                return 7

        cache = self.open(omshm.Cache)
        cache.update({7: "seven", b"a": 1})
        self.assertEqual((Integer() in cache, cache[Integer()], None in cache), (True, "seven", False))
        for equal in (7.0, Fraction(7), memoryview(b"a")):
            self.assertRaises(TypeError, cache.__contains__, equal)

    def test_a_miss_takes_no_reference_to_none_away(self):
        cache = self.open(omshm.Cache)
        before = sys.getrefcount(None)
        for key in range(1000):
            cache.get(key)
            cache.pop(key, 0)
        self.assertLess(before - sys.getrefcount(None), 100)
