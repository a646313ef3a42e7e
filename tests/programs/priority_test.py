"""Priority queues from a shell, and in the daemon's care."""

import gzip
import json
import os
import signal
import subprocess
import unittest
from pathlib import Path

from support import SOURCE, ProgramTest, object_path

FIXTURES = SOURCE / "tests/fixtures"


class Priority(ProgramTest):
    def queues(self, name):
        return json.loads(self.admin("queue-list", name, "--json"))

    def sleeper(self, name, queue):
        process = self.start("omshm-admin", "queue-pop", name, queue, "--wait", stderr=subprocess.PIPE)
        self.eventually(lambda: any(client["threads"] for client in self.inspect(name)["clients"]))
        return process

    def test_values_come_out_in_order_across_a_merge(self):
        name = self.create("--queues")
        handle = self.admin("queue-create", name, "a")
        self.assertEqual(self.admin("queue-create", name, "a"), handle)
        other = self.admin("queue-create", name).strip()
        self.admin("queue-push", name, "a", 5, 2)
        self.admin("queue-push", name, "a", 2**64 - 1, 0)
        self.admin("queue-push", name, other, 5, 1, "--handle")
        merge = ["queue-merge", name, handle.strip(), other, "--handle"]
        self.assertEqual([self.admin(*merge), self.admin(*merge)], ["1\n", "0\n"])
        rows = self.queues(name)
        self.assertEqual([(row["name"], row["length"], row["root"]) for row in rows],
                         [("a", 3, rows[0]["root"]), (None, 3, rows[0]["root"])])
        self.assertEqual([self.admin("queue-pop", name, "a") for _ in range(3)],
                         ["5\t1\n", "5\t2\n", f"{2**64 - 1}\t0\n"])
        self.refused(3, "", "queue-pop", name, "a")
        self.refused(3, "", "queue-pop", name, "a", "--timeout-ms", 20)
        self.admin("queue-destroy", name, "a")
        self.refused(1, "has been destroyed", "queue-pop", name, other, "--handle")
        stats = self.inspect(name)
        self.assertEqual([stats[field] for field in ("queues", "queued", "queue_pushes", "used_bytes")], [0, 0, 3, 0])

    def test_a_combining_queue_and_the_combiner_come_through_a_snapshot(self):
        name, copy = self.create("--queues"), self.fresh_name()
        self.admin("queue-create", name, "a", "--combining")
        for priority in 3, 1, 2:
            self.admin("queue-push", name, "a", priority, 0)
        self.refused(1, "with --combining cannot be merged", "queue-merge", name, "a", "a")
        self.refused(2, "excludes --bytes and --width", "queue-create", name, "b", "--combining", "--width", 2)
        self.admin("save", name, self.folder / "saved")
        self.admin("restore", copy, self.folder / "saved", "--combiner")
        self.assertEqual([(row["kind"], row["length"]) for row in self.queues(copy)], [("combining", 3)])
        self.assertEqual(self.admin("queue-pop", copy, "a"), "1\t0\n")
        self.assertEqual([self.inspect(copy)[field] for field in ("features", "abandoned")], [96, 0])

    def test_data_and_names_stay_as_they_are(self):
        name, queue = self.create("--queues"), "a\tb\x1b\udce9"
        self.admin("queue-create", name, queue, "--bytes")
        self.admin("queue-push", name, queue, 7, stdin=bytes(range(256)))
        self.admin("queue-push", name, queue, 7, "second\n")
        self.assertTrue(self.admin("queue-list", name).endswith("\t1\tbytes\t2\ta\\tb\\x1b\\xe9\n"))
        self.assertEqual(self.queues(name)[0]["name"], "a\\x09b\\x1b\\xe9")
        self.assertEqual(self.admin("queue-pop", name, queue).encode(errors="surrogateescape"), bytes(range(256)))
        self.assertEqual(self.admin("queue-pop", name, queue, "--with-priority"), "7\tsecond\\n\n")

    def test_mistakes_are_named(self):
        self.refused(1, "restore --queues", "queue-create", self.create(), "a")
        name = self.create("--queues", "--max-bytes", 1000)
        self.admin("queue-create", name, "a")
        self.admin("queue-create", name, "b", "--bytes")
        self.refused(1, "has width 1, and width 2", "queue-create", name, "a", "--width", 2)
        self.refused(2, "--width", "queue-create", name, "a", "--width", 257)
        self.refused(1, "no queue named 'c'", "queue-push", name, "c", 1, 1)
        self.refused(2, "give a VALUE", "queue-push", name, "a", 1)
        self.refused(2, "negative", "queue-push", name, "a", "--", -1, 1)
        self.refused(1, "max_bytes", "queue-push", name, "b", 1, "x" * 1000)
        self.refused(1, "cannot be merged with one of width 1 with --bytes", "queue-merge", name, "a", "b")
        self.assertEqual(self.inspect(name)["queued"], 0)

    def test_an_element_that_cannot_be_printed_is_put_back(self):
        name = self.create("--queues")
        self.admin("queue-create", name, "a")
        self.admin("queue-push", name, "a", 1, 2)
        with Path("/dev/full").open("w") as full:
            self.assertEqual(self.start("omshm-admin", "queue-pop", name, "a", stdout=full,
                                        stderr=subprocess.DEVNULL).wait(), 1)
        self.assertEqual(self.admin("queue-pop", name, "a"), "1\t2\n")

    def test_an_element_goes_back_before_its_equals_and_at_max_bytes(self):
        name = self.create("--queues", "--max-bytes", 1000)
        self.admin("queue-create", name, "a", "--bytes")
        texts = [f"job{number}" for number in range(20) if self.start("omshm-admin", "queue-push", name, "a", 5, f"job{number}",
                                                                       stderr=subprocess.DEVNULL).wait() == 0]
        self.assertLess(len(texts), 20)
        with Path("/dev/full").open("w") as full:
            for _ in range(3):
                self.assertEqual(self.start("omshm-admin", "queue-pop", name, "a", stdout=full, stderr=subprocess.DEVNULL).wait(), 1)
        self.assertEqual([self.admin("queue-pop", name, "a") for _ in texts], texts)

    def test_a_wait_ends_with_an_element_a_signal_or_the_segment(self):
        name = self.create("--queues")
        self.admin("queue-create", name, "a", "--width", 4)
        process = self.sleeper(name, "a")
        self.admin("queue-push", name, "a", 1, 2)
        self.assertEqual((process.communicate()[0], process.returncode), ("1\t2\n", 0))
        process = self.sleeper(name, "a")
        process.terminate()
        self.assertEqual(process.wait(), -signal.SIGTERM)
        process = self.sleeper(name, "a")
        self.admin("remove", name, "--force")
        self.assertEqual(process.wait(), 5)

    def test_restore_adds_the_feature(self):
        plain, name = self.create(), self.fresh_name()
        self.admin("insert", plain, 9)
        self.admin("save", plain, self.folder / "file")
        self.admin("restore", name, self.folder / "file", "--queues")
        self.admin("queue-create", name, "a")
        output, errors = self.run_program("omshm-admin", "dump", name, "--values")
        self.assertEqual(output, "9\n")
        self.assertIn("the list alone", errors)
        self.assertIn("queues=1 queued=0", self.admin("watch", name, "--count", 1))

    def test_the_daemon_saves_reports_and_restores_queues(self):
        name, metrics = self.create("--queues"), self.folder / "metrics"
        snapshot = self.folder / f"{name}.omshm"
        words = ["omshmd", "--snapshot-dir", self.folder, "--snapshot-every", 1, "--metrics-file", metrics, name]
        self.admin("queue-create", name, "a")
        daemon = self.start(*words, stderr=subprocess.DEVNULL)
        self.eventually(snapshot.exists)
        empty = snapshot.stat().st_size
        self.admin("queue-push", name, "a", 1, 2)
        self.eventually(lambda: snapshot.stat().st_size > empty)
        self.eventually(lambda: f'omshm_queued{{segment="{name}"}} 1\n' in metrics.read_text())
        for _ in range(2):  # a successor without elements does not push the snapshot out
            inode = snapshot.stat().st_ino
            self.admin("remove", name)
            self.admin("create", name, "--queues")
            self.eventually(lambda inode=inode: snapshot.stat().st_ino != inode)
        daemon.terminate()
        daemon.wait()
        self.assertEqual([path.suffix for path in self.folder.glob("*.previous.?")], [".1"])
        Path(f"{snapshot}.previous.1").replace(snapshot)
        self.admin("remove", name)
        self.start(*words, "--restore", stderr=subprocess.DEVNULL)
        self.eventually(object_path(name).exists)
        self.assertEqual(self.admin("queue-pop", name, "a"), "1\t2\n")

    @unittest.skipUnless(os.sysconf("SC_PAGESIZE") == 4096, "the stored segment is for pages of 4 KiB")
    def test_stored_queues_still_open_whole(self):
        restored, copied = self.fresh_name(), self.fresh_name()
        self.admin("restore", restored, "-", stdin=gzip.decompress((FIXTURES / "queues.omshm.gz").read_bytes()))
        object_path(copied).write_bytes(gzip.decompress((FIXTURES / "queues.segment.gz").read_bytes()))
        for name in restored, copied:
            self.assertEqual(self.admin("check", name), "ok\n")
            self.assertEqual(self.admin("queue-list", name), (FIXTURES / "queues.list").read_text())
            popped = [self.admin("queue-pop", name, "values") for _ in range(150)]
            self.assertEqual(popped, [f"{number // 2}\t{number}\n" for number in range(10, 160)])
            self.assertEqual([self.admin("queue-pop", name, "data") for _ in range(40)],
                             [str(size % 10) * size for size in range(40, 0, -1)])
            self.assertEqual([self.admin("queue-pop", name, "combining") for _ in range(8)],
                             [f"{number}\t0\n" for number in range(5, 13)])
