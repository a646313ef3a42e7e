"""omshm-cache, against an LRU cache in Python and the known hits of real traces."""

import collections
import os
import random
import re
import signal
import subprocess
import unittest
from pathlib import Path

from support import DATA, WATCHDOG, ProgramTest, seed

SEED = seed()
KNOWN_HITS = {"web07.keys": {100: 25_427, 1000: 38_368, 10_000: 52_519},
              "orm-night.keys": {100: 227_549, 1000: 347_948, 10_000: 465_397}}


def lru_hits(keys, entries):
    cache, hits = collections.OrderedDict(), 0
    for key in keys:
        hits += cache.pop(key, False)
        cache[key] = True
        if len(cache) > entries:
            cache.popitem(last=False)
    return hits


def text_of(keys):
    return b"".join(key + b"\n" for key in keys)


class Cache(ProgramTest):
    def setUp(self):
        super().setUp()
        self.random = random.Random(SEED)

    def replay(self, entries, *words, stdin=b""):
        output, _ = self.run_program("omshm-cache", "--entries", entries, *words, stdin=stdin)
        return tuple(map(int, re.fullmatch(r"hits (\d+)\nmisses (\d+)\n", output).groups()))

    def trace(self, distinct, length):
        """Keys of any size and of any bytes that a line can hold, some far more popular than others."""
        alphabet = [byte for byte in range(1, 256) if byte not in b"\r\n"]
        keys = [bytes(self.random.choices(alphabet, k=self.random.choice((1, 2, 8, 28, 29, 200, 1024)))) for _ in range(distinct)]
        return [b"first", *self.random.choices(keys, [1 / (rank + 1) for rank in range(distinct)], k=length - 1)]

    @unittest.skipUnless(all((DATA / trace).exists() for trace in KNOWN_HITS), f"the traces are not in {DATA}")
    def test_real_traces_have_their_known_hits(self):
        for trace, known in KNOWN_HITS.items():
            lines = (DATA / trace).read_bytes().count(b"\n")
            for entries, hits in known.items():
                self.assertEqual(self.replay(entries, DATA / trace), (hits, lines - hits), (trace, entries))

    def test_one_worker_is_an_exact_lru_cache(self):
        keys = self.trace(3000, 20_000)
        for entries in (1, 2, 3, 63, 64, 65, self.random.randrange(100, 2000), 2**31):
            hits = lru_hits(keys, entries)
            self.assertEqual(self.replay(entries, stdin=text_of(keys)), (hits, len(keys) - hits), entries)

    def test_a_cache_that_has_grown_holds_exactly_its_entries(self):
        text = text_of(b"%d" % number for number in range(70_001)) * 2
        self.assertEqual(self.replay(70_001, stdin=text), (70_001, 70_001))
        self.assertEqual(self.replay(70_000, stdin=text), (0, 140_002))

    def test_several_workers_count_every_line_once(self):
        keys = self.trace(500, 50_000)
        for workers, entries in [(2, 1), (8, 1), (8, 5), (3, 100)]:
            hits, misses = self.replay(entries, "--workers", workers, stdin=text_of(keys))
            self.assertEqual(hits + misses, len(keys))
            self.assertGreaterEqual(misses, len(set(keys)))

    def test_several_workers_share_one_cache_and_may_race_for_a_key(self):
        text = text_of(b"%d" % (line // 1024 * 256 + line % 256) for line in range(400 * 1024))
        output, errors = self.run_program("omshm-cache", "--entries", "1M", "--workers", 4, stdin=text)
        misses = 400 * 256 + sum(map(int, re.findall(r"another worker put first: (\d+)", errors)))
        self.assertEqual(output, f"hits {400 * 1024 - misses}\nmisses {misses}\n")

    def test_a_key_is_its_whole_line(self):
        keys = [b"sep=;", b"a", b"a ", b" a", b"A", b"a,b", b"a b", b'"a"', b"#a", b"a # b", b" ", b"\t", b"\xe9", b"\xc3\xa9"]
        for mark in (b"", b"\xef\xbb\xbf"):
            self.assertEqual(self.replay(100, stdin=mark + text_of(keys) * 2), (len(keys), len(keys)))

    def test_the_way_that_a_file_was_saved_does_not_matter(self):
        text = "é\nb\né\nc\nb\nc\n"
        for saved in [text.encode(), text.encode("utf-8-sig"), text.encode("utf-16"), text.rstrip().encode(),
                      text.replace("\n", "\r\n").encode(), text.replace("\n", "\r").encode()]:
            self.assertEqual(self.replay(2, "-", stdin=saved), (2, 4), saved)

    def test_empty_lines_are_skipped_and_reported(self):
        output, errors = self.run_program("omshm-cache", "--entries", 1, stdin=b"\na\n\r\n\na\n")
        self.assertEqual(output, "hits 1\nmisses 1\n")
        self.assertIn("empty lines skipped: 3", errors)
        self.assertEqual(self.replay(1), (0, 0))

    def test_a_line_of_blanks_is_a_key_with_a_note(self):
        output, errors = self.run_program("omshm-cache", "--entries", 1, stdin=b"a\n \t\n \t\n")
        self.assertEqual(output, "hits 1\nmisses 2\n")
        self.assertEqual(re.findall(r"line (\d+): it has only blanks", errors), ["2"])

    def test_bad_input_is_named_with_its_line(self):
        for text, message in [(b"a\n\n" + b"k" * 1025, "line 3: the key has 1025 bytes, and the limit is 1024"),
                              (b"one\nt\0o\n", "line 2: it has a zero byte")]:
            self.refused(1, message, "--entries", 5, program="omshm-cache", stdin=text)
        self.refused(1, "cannot open", "--entries", 5, self.folder / "absent", program="omshm-cache")
        for words in [(), ("--entries", 0), ("--entries", "many"), ("--entries", 2**31 + 1)]:
            self.refused(2, "--entries", *words, program="omshm-cache")

    def test_no_segment_is_left_however_it_ends(self):
        reader, writer = os.pipe2(os.O_NONBLOCK)
        self.addCleanup(os.close, reader)
        self.addCleanup(os.close, writer)
        os.write(writer, bytes(1 << 22))  # a full pipe keeps the program from ending by itself
        os.set_blocking(writer, True)
        for number in (signal.SIGTERM, signal.SIGKILL, None):
            cache = self.start("omshm-cache", "--entries", 1, "--workers", 2, stdin=subprocess.DEVNULL,
                               stdout=writer if number else subprocess.DEVNULL, stderr=subprocess.PIPE)
            self.assertIn("0 requests", cache.stderr.readline())
            if number:
                cache.send_signal(number)
            self.assertEqual(cache.wait(WATCHDOG), -number if number else 0)
            self.assertEqual(list(Path("/dev/shm").glob(f"omshm.omshm-cache.{cache.pid}.*")), [])
