"""What a shell script can do with omshm-admin: values, records, queues and dumps of any bytes."""

import os
import pty
import random
import signal
import subprocess
import sys
from pathlib import Path

from support import BIN, WATCHDOG, ProgramTest, seed

HEADER = "handle\tvalue\tescaped_key\tescaped_data\n"
EVERY_BYTE = bytes(range(256))
ABSENT, CONFLICT, REMOVED, JOB_FAILED = 3, 4, 5, 6


def escaped(key):
    return "".join(f"\\x{byte:02x}" for byte in key)


class ShellTest(ProgramTest):
    def queue(self, *jobs):
        name = self.create("--records")
        for job in jobs:
            self.admin("put", name, job)
        return name

    def raw(self, *words, **options):
        return self.admin(*words, **options).encode(errors="surrogateescape")

    def contents(self, name):
        """The dump's rows, without their handles."""
        return [line.split("\t")[1:] for line in self.admin("dump", name).split("\n")[1:-1]]

    def jobs(self, name):
        return [row[2] for row in self.contents(name)]

    def waiting(self, name, *words):
        process = self.start("omshm-admin", *words, stderr=subprocess.PIPE,
                             preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        self.eventually(lambda: process.pid in [client["pid"] for client in self.inspect(name)["clients"]])
        return process


class Records(ShellTest):
    def test_get_set_and_compare_set_need_no_feature(self):
        name = self.create()
        item = self.admin("insert", name, 5).strip()
        self.admin("set", name, item, 6)
        self.assertEqual(self.admin("set", name, item, 7, "--if", 5, status=CONFLICT), "6\n")
        self.assertEqual(self.admin("set", name, item, 8, "--if", 6), "")
        self.assertEqual(self.admin("get", name, item), "8\n")
        self.admin("delete", name, item)
        self.refused(1, "names no item", "get", name, item)

    def test_put_lookup_write_and_delete_by_key(self):
        name = self.queue("first")
        item = self.admin("put", name, "one", "--key", "k", "--value", 9).strip()
        self.assertEqual(self.admin("put", name, "two", "--key", "k", status=CONFLICT), item + "\n")
        self.assertEqual([self.admin("lookup", name, "k", "--print", part) for part in ("data", "key", "value", "handle", "all")],
                         ["one", "k", "9\n", item + "\n", f"{item}\t9\tk\tone\n"])
        self.admin("put", name, "--before", item, stdin=b"second")
        self.assertEqual(self.admin("put", name, "two", "--key", "k", "--replace"), item + "\n")
        self.assertEqual(self.contents(name), [["0", "", "first"], ["0", "", "second"], ["0", "k", "two"]])
        (self.folder / "data").write_bytes(EVERY_BYTE)
        self.admin("write", name, item, "--file", self.folder / "data")
        self.assertEqual(self.raw("read", name, item), EVERY_BYTE)
        self.admin("delete", name, "--key", "k")
        for words in [("lookup", name, "k"), ("delete", name, "--key", "k")]:
            self.assertEqual(self.run_program("omshm-admin", *words, status=ABSENT), ("", ""))

    def test_touch_and_evict_make_a_cache(self):
        name = self.create("--records", "--max-bytes", 128)
        for key in "ab":
            self.admin("put", name, key, "--key", key)
        self.admin("lookup", name, "a", "--touch")
        self.refused(1, "max_bytes", "put", name, "c")
        self.admin("put", name, "c", "--evict")
        self.assertEqual(self.jobs(name), ["a", "c"])
        stats = self.inspect(name)
        self.assertEqual([stats[field] for field in ("features", "max_bytes", "data_bytes", "used_bytes", "evictions")],
                         [16, 128, 3, 128, 1])
        self.assertRegex(self.admin("inspect", name), r"(?m)^evictions +1 ")
        self.assertNotIn("evictions", self.admin("inspect", self.create()))
        self.assertIn(" used_bytes=128 claimed=0 ", self.admin("watch", name, "--count", 1))

    def test_what_is_refused_changes_nothing(self):
        name, plain = self.queue(), self.create()
        for message, *words in [("limit of 1024", "put", name, "x", "--key", "k" * 1025), ("empty", "lookup", name, ""),
                                ("backslash", "put", name, "\\q", "--escaped"), ("needs --key", "put", name, "x", "--replace"),
                                ("exclude", "put", name, "x", "--file", "-"), ("exclude", "delete", name, 1, "--key", "k"),
                                ("missing", "delete", name), ("not data, key", "pop", name, "--print", "size"),
                                ("--max-bytes", "create", self.fresh_name(), "--records", "--max-bytes", 0),
                                ("put -- before", "work", name, "sh", "-c", "true"),
                                ("needs --records", "create", self.fresh_name(), "--max-bytes", "1M")]:
            with self.subTest(message):
                self.refused(2, message, *words)
        self.refused(1, "limit of 16777216", "put", name, stdin=bytes(2**24 + 1))
        self.refused(1, "cannot read", "put", name, "--file", self.folder)
        for words in [("put", plain, "x"), ("lookup", plain, "k"), ("work", plain, "true")]:
            self.refused(1, "restore --records", *words)
        self.assertEqual([self.inspect(each)["inserts"] for each in (name, plain)], [0, 0])

    def test_restore_converts_a_plain_snapshot_and_keeps_records(self):
        plain, converted, copy, path = self.create(), self.fresh_name(), self.fresh_name(), self.folder / "snapshot"
        item = self.admin("insert", plain, 7).strip()
        self.admin("save", plain, path)
        self.refused(2, "max_bytes", "restore", converted, path, "--max-bytes", "1M")
        self.admin("restore", converted, path, "--records", "--max-bytes", "1M")
        self.admin("write", converted, item, "text")
        self.admin("save", converted, path)
        self.admin("restore", copy, path, "--max-bytes", "2M")
        self.assertEqual(self.admin("dump", copy), f"{HEADER}{item}\t7\t\ttext\n")
        self.assertEqual([self.inspect(name)["max_bytes"] for name in (converted, copy)], [10**6, 2 * 10**6])

    def test_a_terminal_gets_no_control_characters(self):
        name = self.queue()
        hostile, shown = "é\x1b[2J\x9b\u202e\r\udcff", r"é\x1b[2J\xc2\x9b\xe2\x80\xae\r\xff"
        self.admin("put", name, hostile, "--key", hostile)
        for words in [("dump", name), ("lookup", name, hostile), ("lookup", name, hostile, "--print", "key"), ("pop", name)]:
            terminal, line = pty.openpty()
            self.addCleanup(os.close, terminal)
            self.addCleanup(os.close, line)
            self.assertEqual(self.start("omshm-admin", *words, stdout=line).wait(WATCHDOG), 0)
            os.write(line, b"END")
            seen = b""
            while not seen.endswith(b"END"):
                seen += os.read(terminal, 4096)
            self.assertTrue(seen.decode().endswith(shown + "\r\nEND"), seen)
            self.assertNotIn(b"\x1b", seen)


class Queues(ShellTest):
    def test_pop_takes_either_end_and_tells_an_empty_queue(self):
        plain = self.create()
        self.admin("load", plain, stdin=b"1\n2\n")
        for name, expected in [(plain, ["2\n", "1\n"]), (self.queue("a", "b"), ["b", "a"])]:
            self.assertEqual([self.admin("pop", name, "--back"), self.admin("pop", name)], expected)
            for words in [(), ("--timeout-ms", 20)]:
                self.assertEqual(self.run_program("omshm-admin", "pop", name, *words, status=ABSENT), ("", ""))
            self.assertEqual(self.inspect(name)["items"], 0)

    def test_scripts_share_a_queue_until_it_is_removed(self):
        name = self.queue()
        loops = ['while job=$("$0" pop "$1" --wait) || exit; do echo "$job"; done',
                 'while :; do "$0" work "$1" --wait -- sh -c \'echo "$(cat)"\' || exit; done']
        consumers = [self.start("/bin/sh", "-c", loop, BIN / "omshm-admin", name, stderr=subprocess.DEVNULL) for loop in loops]
        jobs = [f"job {number}" for number in range(40)]
        for job in jobs:
            self.admin("put", name, job)
        self.eventually(lambda: (stats := self.inspect(name))["items"] == 0 and len(stats["clients"]) == 2)
        self.admin("remove", name, "--force")
        done = [job for consumer in consumers for job in consumer.communicate(timeout=WATCHDOG)[0].splitlines()]
        self.assertEqual(sorted(done), sorted(jobs))

    def test_a_wait_ends_with_a_signal_or_the_name(self):
        name = self.queue()
        waiter = self.waiting(name, "pop", name, "--wait")
        waiter.send_signal(signal.SIGINT)
        self.assertEqual((waiter.wait(WATCHDOG), self.inspect(name)["clients"]), (-signal.SIGINT, []))
        waiter = self.waiting(name, "pop", name, "--wait")
        self.admin("remove", name, "--force")
        self.assertEqual(waiter.wait(WATCHDOG), REMOVED)

    def test_a_job_that_cannot_be_printed_stays(self):
        plain, name = self.create(), self.queue("a", "b")
        self.admin("load", plain, stdin=b"1\n2\n")
        reader, broken = os.pipe()
        os.close(reader)
        self.addCleanup(os.close, broken)
        with open("/dev/full", "wb") as full:
            for segment in (plain, name):
                for output, *words in [(full,), (broken,), (full, "--back")]:
                    pop = self.start("omshm-admin", "pop", segment, *words, stdout=output, stderr=subprocess.PIPE)
                    self.assertIn("offered again", pop.communicate(timeout=WATCHDOG)[1])
                    self.assertEqual(pop.returncode, 1)
                self.refused(1, "closed", "pop", segment, preexec_fn=lambda: os.close(1))
        self.assertEqual((self.admin("dump", plain, "--values"), self.jobs(name)), ("1\n2\n", ["a", "b"]))

    def test_a_pop_that_is_stopped_while_printing_loses_no_job(self):
        name, data = self.queue(), b"x" * 2**21
        for ending in (signal.SIGINT, signal.SIGKILL):
            self.admin("put", name, stdin=data)
            pop = self.waiting(name, "pop", name)
            pop.stdout.read(1)
            pop.send_signal(ending)
            self.assertEqual(pop.wait(WATCHDOG), -ending)
            self.assertEqual(self.raw("pop", name, "--wait"), data)

    def test_work_deletes_a_job_only_if_its_command_succeeds(self):
        name = self.queue()
        item = self.admin("put", name, "--key", "a\tb", "--value", 7, stdin=EVERY_BYTE * 1000).strip()
        self.refused(JOB_FAILED, "status 9", "work", name, "--", "sh", "-c", "exit 9")
        self.refused(JOB_FAILED, "signal 15", "work", name, "--wait", "--backoff", 0, "--", "sh", "-c", "kill $$")
        self.refused(1, "cannot run", "work", name, "--", self.folder / "missing")
        script = 'printf "%s|" "$OMSHM_KEY" "$OMSHM_ESCAPED_KEY" $OMSHM_VALUE $OMSHM_HANDLE $OMSHM_CLAIMS; cat'
        self.assertEqual(self.raw("work", name, "--", "sh", "-c", script), f"a\tb|a\\tb|7|{item}|3|".encode() + EVERY_BYTE * 1000)
        self.admin("work", name, "false", status=ABSENT)
        self.assertEqual(self.inspect(name)["lapsed"], 0)

    def test_a_job_may_be_cancelled_while_it_runs(self):
        name = self.queue()
        self.admin("put", name, "job", "--key", "k")
        self.admin("work", name, "--", BIN / "omshm-admin", "delete", name, "--key", "k")
        self.assertEqual(self.jobs(name), [])
        self.admin("put", name, "job", "--key", "k")
        self.assertIn("--replace would", self.run_program("omshm-admin", "put", name, "job", "--key", "k", status=CONFLICT)[1])
        self.refused(JOB_FAILED, "deleted meanwhile", "work", name, "--", "sh", "-c", '"$@"; false', "sh",
                     BIN / "omshm-admin", "delete", name, "--key", "k")

    def test_a_worker_that_is_ended_takes_its_command_along_and_leaves_the_job(self):
        command = "import os, signal; signal.signal(2, signal.SIG_DFL); print(os.getpid(), flush=True); signal.pause()"
        for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
            name = self.queue("job")
            worker = self.waiting(name, "work", name, "--", sys.executable, "-c", command)
            self.assertTrue(Path(f"/proc/{int(worker.stdout.readline())}").exists())
            stats = self.inspect(name)
            self.assertEqual((stats["claimed"], [client["claiming"] for client in stats["clients"]]), (1, [True]))
            self.assertIn("has claimed items", self.admin("inspect", name))
            self.admin("pop", name, status=ABSENT)
            worker.send_signal(ending)
            worker.communicate(timeout=WATCHDOG)  # the command holds the pipe for as long as it lives
            claims = self.admin("work", name, "--wait", "--", "sh", "-c", "cat; echo $OMSHM_CLAIMS")
            self.assertEqual((worker.returncode, claims), (-ending, "job2\n" if ending == signal.SIGKILL else "job1\n"))
            self.assertEqual(self.inspect(name)["lapsed"], ending == signal.SIGKILL)


class Dumps(ShellTest):
    def test_any_bytes_go_there_and_back(self):
        chance = random.Random(seed())
        pieces = [b" ", b'"', b"'", b"#", b" # ", b"\t", b"\n", b"\r", b"\0", b"\\", b"\\x41", b",", b"\x1a", b"\xff", b"\xe2\x80", b"a"]
        pieces += [text.encode() for text in "é\xa0\u3000\u202f\ufeff\u200b😀"]
        samples = pieces + [b"".join(chance.choices(pieces, k=chance.randrange(2, 6))) for _ in range(60)]
        records = [(key, chance.choice(samples)) for key in dict.fromkeys(samples)]
        records += [(EVERY_BYTE * 4, bytes(2**24)), (b"no data", b""), (b"", EVERY_BYTE), (b"", b"")]
        name, copy = self.queue(), self.queue()
        for value, (key, data) in enumerate(records):
            self.admin("put", name, "--value", value, *["--escaped", "--key", escaped(key)] * bool(key), stdin=data)
        self.admin("insert", name, len(records))
        dump = self.admin("dump", name)
        self.assertNotRegex(dump, "[\0-\x08\x0b-\x1f\x7f-\x9f\udc80-\udcff]")
        self.admin("load", copy, stdin=dump.encode())
        self.assertEqual(self.admin("dump", copy, "--values").split(), [str(value) for value in range(len(records) + 1)])
        for key, data in records + [(b"", b"")]:
            if key:
                self.assertTrue(self.raw("lookup", copy, "--escaped", escaped(key)) == data, key)
            self.assertTrue(self.raw("pop", copy) == data, key)

    def test_a_dump_as_editors_and_spreadsheets_save_it(self):
        dump = HEADER + "1\t5\tk\té, x\n2\t6\t\t\n"
        for content in [dump.encode("utf-16"), dump.replace("\n", "\r\n").encode("utf-8-sig"), dump.replace("\t\t\n", "\n\n").encode(),
                        f"# note\n{HEADER}{dump}# end".encode(), 'escaped_data,Value,escaped_key\n"é, x",5,k\n,6,\n'.encode()]:
            with self.subTest(content):
                name = self.queue()
                self.admin("load", name, stdin=content)
                self.assertEqual(self.contents(name), [["5", "k", "é, x"], ["6", "", ""]])

    def test_a_record_that_looks_like_a_total_goes_there_and_back(self):
        for key in ("Total", ""):
            name, copy = self.queue(), self.queue()
            for value, words in [(4, ["--key", "a"]), (9, ["--key", "b"]), (13, ["--key", key] * bool(key))]:
                self.admin("put", name, "--value", value, *words)
            self.admin("load", copy, "--totals", "skip", stdin=self.admin("dump", name).encode())
            self.assertEqual(self.contents(copy), [["4", "a", ""], ["9", "b", ""], ["13", key, ""]])

    def test_blanks_inside_quotes_are_part_of_a_key_or_data(self):
        name = self.queue()
        self.admin("load", name, stdin=b'" value",escaped_key,"escaped_data "\n" 5 ","k "," d "\n6,k," "\n')
        self.assertEqual(self.contents(name), [["5", r"k\x20", r"\x20d\x20"], ["6", "k", r"\x20"]])

    def test_a_wrong_line_is_named_and_nothing_is_loaded(self):
        name = self.queue()
        self.admin("put", name, "x", "--key", "old")
        for line, message in [(b"1\t2\tk\ta\\q\n", "backslash"), (b"1\t2\tk\ta\\x4\n", "backslash"), (b"1\t2\tk\t\xe9\n", "UTF-8"),
                              (b"1\t-2\tk\td\n", "negative"), (b"1\t\tk\td\n", "empty"), (b"1\t2\tk\td\te\n", "5 fields"),
                              (b'1\t2\tk\t"d\n', "quote"), (b"1\t2\tk\tda", "cut short"),
                              (b"1\t2\t\\x61\td\n", "that of line 2"), (b"1\t2\told\td\n", "in the segment already"),
                              (b"1\t2\t" + b"k" * 1025 + b"\td\n", "limit of 1024"),
                              (b"1\t2\tk\t" + b"d" * (2**24 + 1) + b"\n", "limit of 16777216")]:
            with self.subTest(line[:30]):
                _, errors = self.run_program("omshm-admin", "load", name, stdin=HEADER.encode() + b"1\t1\ta\tb\n" + line, status=1)
                self.assertRegex(errors, f"line 3: .*{message}.*nothing was loaded")
                self.assertEqual(self.jobs(name), ["x"])

    def test_keys_and_data_under_other_names_are_not_dropped_unasked(self):
        name = self.queue()
        for header in ["", "handle\tvalue\tkey\tdata\n", HEADER.replace("_data", "_dat"), HEADER.replace("_", " ")]:
            with self.subTest(header):
                self.refused(1, "needs a header with the columns", "load", name, stdin=f"{header}1\t2\tk\td\n".encode())
        self.admin("load", name, "--column", 2, stdin=b"1\t2\tk\td\n")
        self.admin("load", name, stdin=b"1\t3\n")
        self.admin("load", name, stdin=b"value\n4\n")
        self.assertEqual(self.contents(name), [[value, "", ""] for value in "234"])

    def test_comments_and_short_rows_are_pointed_out(self):
        _, errors = self.run_program("omshm-admin", "load", self.queue(), stdin=f"{HEADER}1\t0\tk\n#42 now\n".encode())
        self.assertRegex(errors, "(?s)line 2: it has fewer fields.*line 3: skipped as a comment")

    def test_records_that_a_segment_cannot_take_are_not_loaded(self):
        dump = (HEADER + "1\t1\t\t\n2\t2\t\tb\n3\t3\tc\t\n").encode()
        for message, *words in [("restore --records",), ("max_bytes", "--records", "--max-bytes", 127),
                                ("max_capacity", "--records", "--max-capacity", 2)]:
            name = self.create(*words)
            self.refused(1, message, "load", name, stdin=dump)
            self.assertEqual(self.inspect(name)["inserts"], 0)
        self.admin("load", self.create("--records", "--max-bytes", 128), stdin=dump)
        plain = self.create()
        self.admin("load", plain, "--column", "value", stdin=dump)
        self.admin("load", plain, stdin=(HEADER + "1\t4\t\t\n").encode())
        self.assertEqual(self.admin("dump", plain, "--values"), "1\n2\n3\n4\n")
