"""omshm-admin on items, text and snapshots."""

import gzip
import json
import os
import pty
import re
import resource
import unittest

from support import NOBODY, SOURCE, ProgramTest, object_path

FIXTURES = SOURCE / "tests/fixtures"


class Items(ProgramTest):
    def test_load_takes_no_network_address_for_a_number(self):
        self.refused(1, "is ambiguous", "load", self.create(), stdin=b"192.168.100.200\n")

    def test_insert_move_order_delete_and_dump(self):
        name = self.create()
        b = self.admin("insert", name, 2).strip()
        a = self.admin("insert", name, "0x10", "--before", b).strip()
        c = self.admin("insert", name, 2**64 - 1, "--after", "head").strip()
        self.assertEqual(self.admin("dump", name), f"{c}\t{2**64 - 1}\n{a}\t16\n{b}\t2\n")
        self.admin("move", name, c, "--after", b)
        self.assertEqual([self.admin("order", name, *pair) for pair in [(a, c), (a, a), ("tail", c)]],
                         ["before\n", "same\n", "after\n"])
        self.admin("delete", name, a)
        self.refused(1, "names no item", "order", name, a, b)
        self.refused(1, "next to itself", "move", name, b, "--after", b)
        self.refused(2, "say where", "move", name, b)
        self.refused(2, "exclude", "insert", name, 1, "--after", b, "--before", b)
        self.refused(2, "negative", "insert", name, -1)
        self.assertEqual(self.admin("dump", name, "--values"), f"2\n{2**64 - 1}\n")

    def test_a_dump_that_is_not_read_stalls_no_writer(self):
        name = self.create()
        self.admin("load", name, stdin=b"1\n" * 100000)
        dump = self.start("omshm-admin", "dump", name)
        dump.stdout.readline()
        self.assertEqual(self.inspect(name)["clients"], [])
        self.admin("insert", name, 5)
        self.assertEqual(len(dump.stdout.readlines()), 99999)

    @unittest.skipUnless(os.geteuid() == 0, "only root can become another user")
    def test_read_permission_is_enough_to_look(self):
        name = self.create("--mode", 644)
        self.admin("insert", name, 7)
        stranger = self.as_user(NOBODY)
        self.assertEqual(json.loads(self.admin("inspect", name, "--json", **stranger))["items"], 1)
        self.assertEqual(self.admin("dump", name, "--values", **stranger), "7\n")
        self.assertEqual(self.admin("check", name, **stranger), "ok\n")
        self.refused(1, "Permission denied", "insert", name, 1, **stranger)

    def test_watch_draws_on_a_terminal_and_prints_lines_elsewhere(self):
        name = self.create("--capacity", 4)
        self.admin("load", name, stdin=b"1\n2\n")
        self.assertEqual(self.admin("watch", name, "--count", 2, "--every-ms", 10),
                         "items=2 capacity=4 full=50.0% inserts/s=0 deletes/s=0 attached=0\n" * 2)
        terminal, line = pty.openpty()
        self.addCleanup(os.close, terminal)
        self.start("omshm-admin", "watch", name, "--every-ms", 20, stdout=line, env={"TERM": "xterm"})
        os.close(line)
        shown = b""
        while b"[###############...............] 50.0%" not in shown:
            shown += os.read(terminal, 4096)
        self.admin("insert", name, 3)
        while not re.search(rb"3 of 4 items", shown):
            shown += os.read(terminal, 4096)
        self.assertTrue(shown.startswith(b"\x1b[H"))


class Load(ProgramTest):
    def load(self, content, **options):
        name = self.create()
        _, errors = self.run_program("omshm-admin", "load", name, stdin=content, **options)
        return [int(value) for value in self.admin("dump", name, "--values").split()], errors

    def test_files_as_people_save_them(self):
        plain = "7\n10\n255\n"
        for content in [plain.encode(encoding) for encoding in
                        ("utf-8-sig", "utf-16", "utf-32")] + [
                b"7\r\n10\r\n255", b"7\r10\r255\r", b"\n 7 \n\n\t10\t\n255\xc2\xa0\n\x1a",
                b'"7"\n\'10\'\n" 255 "\n', b"# note\n7 # seven\n10\n255\n", b"007\n010\n0xFF\n",
                b"+7,\n10;;\n,,\n255\n", b"8388609\t7\n16777217\t10\n25165825\t255\n",
                b"value,note\n7,a\n10,\"b, c\"\n255,d\n", b"id;value;note\n1;7;\n2;10;x\n3;255;\n"]:
            with self.subTest(content):
                self.assertEqual(self.load(content)[0], [7, 10, 255])

    def test_a_header_is_skipped_aloud(self):
        values, errors = self.load("# jobs\nGröße\n1\n".encode("utf-16"))
        self.assertEqual(values, [1])
        self.assertIn("line 2: skipped as a header: Größe", errors)

    def test_a_wrong_line_is_named_and_nothing_is_loaded(self):
        for line, message in [(b"-1", "negative"), (b"1.5", "fractional"), (b"1.01", "fractional"),
                              (b"18446744073709551616", "too large"), (b"0x1" + b"0" * 16, "too large"),
                              (b"1,234", "ambiguous"), (b"1.234", "ambiguous"), (b"1 234", "ambiguous"),
                              (b"1e6", "scientific"), (b"12abc", "not a whole number"),
                              (b"word", "not a whole number"), (b"1\t2", "2 fields"),
                              (b'"3', "quote"), (b"#N/A", "spreadsheet"), (b"1\x002", "zero byte"), (b"\x1b[2J", r"\x1b[2J"),
                              (b"1" * (2**20 + 1), "limit of 1048576")]:
            with self.subTest(line[:30]):
                values, errors = self.load(b"10\r\n\r\n" + line + b"\r\n4\r\n", status=1)
                self.assertEqual(values, [])
                self.assertIn("line 3: ", errors)
                self.assertIn(message, errors)
        self.assertIn("line 1: '-5' is negative", self.load(b"-5\n1\n", status=1)[1])
        self.assertIn("named 'value'", self.load(b"price\tqty\n5\t1\n", status=1)[1])
        self.assertIn("cut short", self.load("1\n2".encode("utf-16")[:-1], status=1)[1])
        self.assertIn("compressed", self.load(gzip.compress(b"1\n"), status=1)[1])

    def test_values_that_do_not_all_fit_are_not_loaded(self):
        name = self.create("--max-capacity", 3)
        self.refused(1, "nothing was loaded", "load", name, stdin=b"1\n2\n3\n4\n")
        self.assertEqual(self.inspect(name)["items"], 0)


class Snapshots(ProgramTest):
    def test_save_and_restore_through_a_pipe(self):
        name, copy = self.create(), self.fresh_name()
        self.admin("load", name, stdin=b"5\n6\n" * 20000)
        save = self.start("omshm-admin", "save", name, "-")
        restore = self.start("omshm-admin", "restore", copy, "-", "--mode", 640, stdin=save.stdout)
        self.assertEqual((restore.wait(), save.wait()), (0, 0))
        self.assertEqual(self.admin("dump", copy), self.admin("dump", name))
        self.assertEqual(object_path(copy).stat().st_mode & 0o777, 0o640)

    def test_a_failed_save_leaves_the_earlier_file(self):
        name, path = self.create(), self.folder / "snapshot"
        self.admin("save", name, path)
        earlier = path.read_bytes()
        self.admin("load", name, stdin=b"1\n" * 10000)
        self.refused(1, "is as it was", "save", name, path,
                     preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)))
        self.assertEqual((path.read_bytes(), list(self.folder.iterdir())), (earlier, [path]))

    def test_a_full_disk_leaves_the_earlier_file(self):
        name = self.create()
        self.admin("load", name, stdin=b"1\n" * 10000)
        script = """mount -t tmpfs -o size=64k none "$1" && echo earlier >"$1/s" &&
            ! "$2" save "$3" "$1/s" && cat "$1/s" && ls -A "$1" """
        output, errors = self.run_isolated(script, self.folder, self.path_of("omshm-admin"), name)
        self.assertEqual(output, "earlier\ns\n")
        self.assertIn("No space left", errors)

    def test_every_released_format_still_opens_whole(self):
        for expected in sorted(FIXTURES.glob("*.dump")):
            restored, copied = self.fresh_name(), self.fresh_name()
            self.admin("restore", restored, expected.with_suffix(".omshm"))
            object_path(copied).write_bytes(gzip.decompress(expected.with_suffix(".segment.gz").read_bytes()))
            for name in [restored] + [copied] * (os.sysconf("SC_PAGESIZE") == 4096):
                self.assertEqual(self.admin("check", name), "ok\n")
                self.assertEqual(self.admin("dump", name), expected.read_text(encoding="utf-8"))
                rows = [line.split("\t") for line in expected.read_text(encoding="utf-8").split("\n")[1:]]
                for row in (row for row in rows if len(row) == 4 and row[2]):
                    self.assertEqual(self.admin("lookup", name, "--escaped", "--print", "all", "--", row[2]), "\t".join(row) + "\n")
                self.admin("load", name, stdin=b"1\n" * 2000)
                for handle in expected.with_suffix(".stale").read_text().split():
                    self.refused(1, "names no item", "delete", name, handle)
        for released in range(1, self.inspect(self.create())["format"]):
            self.assertTrue((FIXTURES / f"format-{released}.dump").exists())
