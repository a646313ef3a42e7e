"""omshm-admin's commands on whole segments, and the command line that all programs share."""

import fcntl
import os
import signal
import subprocess
from pathlib import Path

from support import BIN, SOURCE, ProgramTest, object_path


class Segments(ProgramTest):
    def test_create_applies_its_options(self):
        name = self.create("--capacity", "1.5k", "--max-capacity=2M", "--mode", "0640", "--group",
                           os.getgid(), "--numa", "interleave")
        stats = self.inspect(name)
        self.assertEqual([stats[key] for key in ("name", "items", "capacity", "max_capacity",
                                                 "numa_policy", "clients")],
                         [name, 0, 1500, 2000000, 2, []])
        self.assertEqual(object_path(name).stat().st_mode & 0o7777, 0o640)
        self.assertEqual(object_path(name).stat().st_blocks * 512, stats["bytes"])
        self.refused(1, "exists already", "create", name)
        self.assertRegex(self.admin("inspect", "/" + name), r"(?m)^capacity +1500 ")

    def test_bad_options_create_nothing(self):
        name = self.fresh_name()
        for message, *words in [("not a count", "--capacity", "10x"),
                                ("not a count", "--capacity", ""),
                                ("negative", "--capacity", "-5"),
                                ("not a whole number", "--capacity", "1.0005k"),
                                ("too large", "--capacity", "99999999999999G"),
                                ("from 1 to 2147483648", "--capacity", "3G"),
                                ("more than max_capacity", "--capacity=9", "--max-capacity=8"),
                                ("octal", "--mode", "689"),
                                ("group", "--group", "no such group"),
                                ("no NUMA node 4000", "--numa", "4000"),
                                ("interleave", "--numa", "everywhere"),
                                ("flat, uniform, exponential or hybrid", "--tree", "bushy"),
                                ("from 8 to 4294967296", "--tree", "uniform:7:3"),
                                ("from 1 to 8", "--tree", "hybrid::9"),
                                ("from 1 to 8", "--tree", "hybrid:64:4294967298"),
                                ("not a count", "--tree", "uniform:many"),
                                ("not a count", "--tree", "uniform:16:2:2"),
                                ("a flat list has neither", "--tree", "flat:16"),
                                ("needs a value", "--mode"),
                                ("given twice", "--mode=600", "--mode=600"),
                                ("no option '--size'", "--size=3"),
                                ("too many", "again")]:
            with self.subTest(words):
                self.refused(2, message, "create", name, *words)
                self.assertFalse(object_path(name).exists())

    def test_restore_keeps_a_tree_or_converts_it(self):
        def shape_of(name):
            return [self.inspect(name)[key] for key in ("format", "tree_shape", "tree_subtree", "tree_depth")]

        name, snapshot = self.create("--tree", "hybrid:1k:3"), self.folder / "saved"
        self.admin("load", name, "-", stdin="".join(f"{value}\n" for value in range(5000)).encode())
        self.assertEqual(shape_of(name), [3, 3, 1000, 3])
        self.assertRegex(self.admin("inspect", name), r"(?m)^node_splits +[1-9]")
        self.admin("save", name, snapshot)
        for shape, *words in [([3, 3, 1000, 3],), ([3, 0, 0, 0], "--tree", "flat"), ([3, 1, 65536, 4], "--tree=uniform::4")]:
            copy = self.fresh_name()
            self.admin("restore", copy, snapshot, *words)
            self.assertEqual(shape_of(copy), shape)
            self.assertEqual((self.admin("check", copy), self.admin("dump", copy)), ("ok\n", self.admin("dump", name)))

    def test_restore_chooses_the_capacity_as_its_help_says(self):
        text = " ".join(self.admin("restore", "--help").split())
        for claim in ["By default the capacity is the snapshot's, but at most four times what the snapshot "
                      "needs or 65536, whichever is more, and at most --max-capacity.",
                      "a smaller --capacity is raised",
                      "where growth stops (the snapshot's, or --capacity if that is more)"]:
            self.assertIn(claim, text)
        snapshot = self.folder / "saved"

        def save(capacity, items):
            name = self.create("--capacity", capacity, "--max-capacity", "200k")
            self.admin("load", name, stdin=b"7\n" * items)
            self.admin("save", name, snapshot)

        def restored(*words):
            copy = self.fresh_name()
            self.admin("restore", copy, snapshot, *words)
            return [self.inspect(copy)[key] for key in ("capacity", "max_capacity")]

        save(1000, 10)
        self.assertEqual(restored(), [1000, 200000])
        self.assertEqual(restored("--capacity", "250k"), [250000, 250000])
        save(150000, 10)
        self.assertEqual(restored(), [65536, 200000])
        self.assertEqual(restored("--max-capacity", 5000), [5000, 5000])
        save(150000, 20000)
        needed, _ = restored("--capacity", 1)
        self.assertGreaterEqual(needed, 20000)
        self.assertEqual(restored(), [4 * needed, 200000])

    def test_create_chooses_the_capacity_as_its_help_says(self):
        self.assertIn("(65536, or --max-capacity if that is less)", self.admin("create", "--help"))
        self.assertEqual(self.inspect(self.create())["capacity"], 65536)
        self.assertEqual(self.inspect(self.create("--max-capacity", 500))["capacity"], 500)

    def test_limits_change_and_what_was_loaded_is_not_kept(self):
        name = self.create("--records")
        self.admin("load", name, stdin=b"1\n" * 100000)
        full = self.inspect(name)["bytes"]
        self.admin("set-limits", name, "--max-capacity", 10, "--max-bytes", "1M")
        self.assertEqual([self.inspect(name)[key] for key in ("items", "max_capacity", "max_bytes")], [100000, 10, 1000000])
        self.refused(1, "max_capacity of 10", "insert", name, 1)
        while self.inspect(name)["items"] > 10:
            self.admin("put", name, "data", "--evict")
        self.assertLess(int(self.admin("trim", name)), full / 4)
        self.admin("set-limits", name, "--max-capacity", "none")
        self.assertEqual([self.inspect(name)[key] for key in ("max_capacity", "max_bytes")], [1 << 31, 1000000])
        self.refused(2, "needs --max-capacity or --max-bytes", "set-limits", name)
        self.refused(2, "smallest record", "set-limits", name, "--max-bytes", 5)

    def test_resize_doubles_or_reaches_and_never_shrinks(self):
        name = self.create("--capacity", 100, "--max-capacity", "3k")
        self.assertEqual(self.admin("resize", name), "200\n")
        self.assertEqual(self.admin("resize", name, "--capacity", "2k"), "2000\n")
        self.assertEqual(self.admin("resize", name, "--capacity", 5), "2000\n")
        self.refused(1, "max_capacity is 3000", "resize", name, "--capacity", "4k")
        self.assertEqual(self.admin("resize", name), "3000\n")
        self.refused(1, "already", "resize", name)
        self.assertEqual(self.admin("check", name), "ok\n")

    def test_check_names_damage_and_remove_then_needs_force(self):
        name = self.create("--capacity", 1000)
        with object_path(name).open("r+b") as segment:
            segment.seek(528)  # the first index never handed out
            segment.write(b"\x09")
        self.refused(1, "(I6)", "check", name)
        os.truncate(object_path(name), 100)
        self.refused(1, "--force", "remove", name)
        self.admin("remove", name, "--force")
        self.refused(1, "does not exist", "remove", name)

    def test_remove_refuses_a_segment_in_use(self):
        name = self.create()
        consumer = self.start("omshm-consumer", name)
        self.eventually(lambda: self.inspect(name)["clients"])
        self.assertEqual(self.inspect(name)["clients"][0]["pid"], consumer.pid)
        self.refused(1, f"in use by process {consumer.pid}", "remove", name)
        consumer.kill()
        consumer.wait()
        self.admin("remove", name)
        self.assertFalse(object_path(name).exists())

    def read_only_user(self, name):
        """No command stays attached read-only, so this takes a reader's token as segment/liveness.c does."""
        reader = object_path(name).open("rb")
        self.addCleanup(reader.close)
        fcntl.lockf(reader, fcntl.LOCK_SH, 1, 3 << 61 | os.getpid())
        self.assertEqual([client["readonly"] for client in self.inspect(name)["clients"]], [True])
        return reader

    def waiting_remover(self, name):
        """It has looked once, and is stopped."""
        remover = self.start("omshm-admin", "remove", name, stderr=subprocess.PIPE)
        self.eventually(lambda: Path(f"/proc/{remover.pid}/stat").read_text().split()[2] in "SZ")
        remover.send_signal(signal.SIGSTOP)
        return remover

    def test_remove_waits_for_a_reader_but_not_for_ever(self):
        name = self.create()
        with self.read_only_user(name):
            self.refused(1, f"in use by process {os.getpid()}", "remove", name)
            remover = self.waiting_remover(name)
        remover.send_signal(signal.SIGCONT)
        self.assertEqual(remover.wait(), 0)
        self.assertFalse(object_path(name).exists())

    def test_a_waiting_remove_spares_a_new_segment_of_that_name(self):
        name = self.create()
        self.read_only_user(name)
        remover = self.waiting_remover(name)
        self.admin("remove", name, "--force")
        self.admin("create", name)
        remover.send_signal(signal.SIGCONT)
        self.assertIn("was replaced", remover.communicate()[1])
        self.assertEqual(remover.returncode, 1)
        self.assertTrue(object_path(name).exists())


class CommandLine(ProgramTest):
    def test_help_and_version_work_everywhere(self):
        for program in BIN.glob("omshm*"):
            text, _ = self.run_program(program, "--help")
            commands = text.partition("Commands:\n")[2].partition("\n\n")[0].splitlines()
            for words in [[]] + [line.split()[:1] for line in commands]:
                with self.subTest(program=program.name, words=words):
                    self.assertIn(" ".join([f"Usage: {program.name}", *words]),
                                  self.run_program(program, *words, "--help")[0])
                    self.assertRegex(self.run_program(program, *words, "--version")[0],
                                     r"^omshm\S* \d+\.\d+\.\d+\n$")
                    self.run_program(program, *words, "--no-such-option", status=2)

    def test_bash_completes_every_command(self):
        commands = self.admin("--help").partition("Commands:\n")[2].partition("\n\n")[0].splitlines()
        script = 'source "$0"; COMP_WORDS=("$1" ""); COMP_CWORD=1; _omshm "$1" "" "$1"; echo "${COMPREPLY[*]}"'
        offered = subprocess.check_output(["bash", "-c", script, SOURCE / "packaging/completion.bash",
                                           BIN / "omshm-admin"], text=True)
        self.assertEqual(offered.split(), [line.split()[0] for line in commands] + ["--help", "--version"])

    def test_a_users_text_reaches_the_terminal_as_text(self):
        self.refused(2, r"no command 'é\x1b[2J\x0a\xe2\x80\xae\xff'", "é\x1b[2J\n\u202e\udcff")
        self.refused(2, "0x1b at byte 2", "inspect", "a\x1b")

    def test_output_that_cannot_be_written_is_a_failure(self):
        with open("/dev/full", "wb") as full:
            done = subprocess.run([BIN / "omshm-admin", "inspect", self.create()], stdout=full,
                                  stderr=subprocess.PIPE, check=False)
        self.assertEqual(done.returncode, 1)
        self.assertIn(b"No space left", done.stderr)
