"""omshmd, beside real clients."""

import contextlib
import gzip
import os
import re
import resource
import shutil
import signal
import socket
import struct
import subprocess
import time
from pathlib import Path

from support import NOBODY, SOURCE, ProgramTest, object_path


class Daemon(ProgramTest):
    def setUp(self):
        super().setUp()
        self.log = self.folder / "log"
        self.metrics = self.folder / "metrics"

    def daemon(self, *words):
        with self.log.open("a") as log:
            return self.start("omshmd", "--metrics-file", self.metrics, *words, stderr=log)

    def metric(self, metric, name):
        text = self.metrics.read_text() if self.metrics.exists() else ""
        found = re.search(rf'(?m)^omshm_{metric}{{segment="{name}"}} (\d+)$', text)
        return found and int(found[1])

    def keepers(self, name):
        return [client["pid"] for client in self.inspect(name)["clients"] if client["keeper"] and not client["dead"]]

    def values_in(self, snapshot):
        if not snapshot.exists():
            return None
        name = self.fresh_name()
        self.admin("restore", name, snapshot)
        values = self.admin("dump", name, "--values").split()
        self.admin("remove", name)
        return values

    def test_it_frees_what_has_expired(self):
        name = self.create("--records")
        self.admin("put", name, "stays", "--ttl", "1d")
        self.admin("put", name, "goes", "--ttl", "200ms")
        self.daemon(name)
        self.eventually(lambda: (self.metric("expired_total", name), self.metric("items", name)) == (1, 1))

    def test_it_doubles_past_the_mark_and_not_before_however_many_run(self):
        name = self.create("--capacity", 1000, "--max-capacity", 3000)
        self.daemon("--grow-at", 50, name)
        self.daemon("--grow-at", 50, name)
        self.admin("load", name, stdin=b"1\n" * 500)
        self.eventually(lambda: self.metric("items", name) == 500 and len(self.keepers(name)) == 2)
        self.assertEqual(self.inspect(name)["capacity"], 1000)
        self.admin("insert", name, 1)
        self.eventually(lambda: self.metric("capacity", name) == 2000)
        self.admin("load", name, stdin=b"1\n" * 1400)
        self.eventually(lambda: self.metric("capacity", name) == 3000)
        self.assertEqual(self.inspect(name)["resizes"], 2)
        for line in self.metrics.read_text().splitlines():
            self.assertRegex(line, r'^(# HELP \w+ .+|# TYPE \w+ (gauge|counter)|\w+\{segment="[\w.-]+"\} \d+)$')

    def test_it_follows_a_name_and_spares_the_snapshot_of_its_last_bearer(self):
        name = self.fresh_name()
        snapshot = self.folder / f"kept/{name}.omshm"
        daemon = self.daemon("--snapshot-dir", snapshot.parent, "--snapshot-every", 1, name)
        self.eventually(lambda: self.metric("up", name) == 0)
        self.admin("create", name)
        self.admin("insert", name, 1)
        self.eventually(lambda: self.values_in(snapshot) == ["1"])
        for value in "23":
            self.admin("remove", name)
            self.eventually(lambda: self.metric("up", name) == 0)
            self.admin("create", name)
            self.admin("insert", name, value)
            self.eventually(lambda value=value: self.values_in(snapshot) == [value])
        self.assertEqual([self.values_in(Path(f"{snapshot}.previous.{age}")) for age in (1, 2, 3)],
                         [["2"], ["1"], None])
        self.assertIsNone(daemon.poll())

    def test_sigterm_writes_a_last_snapshot(self):
        name = self.create()
        snapshot = self.folder / f"{name}.omshm"
        daemon = self.daemon("--snapshot-dir", self.folder, "--snapshot-every", 3600, name)
        self.eventually(snapshot.exists)
        self.admin("insert", name, 9)
        daemon.terminate()
        self.assertEqual(daemon.wait(), 0)
        self.assertEqual(self.values_in(snapshot), ["9"])
        self.assertEqual(self.inspect(name)["clients"], [])
        written = snapshot.stat().st_ino
        self.daemon("--snapshot-dir", self.folder, name)
        self.eventually(lambda: snapshot.stat().st_ino != written)
        self.assertEqual(list(self.folder.glob("*previous*")), [])

    def test_it_clears_the_dead_away(self):
        name = self.create()
        consumer = self.start("omshm-consumer", name)
        self.eventually(lambda: [client for client in self.inspect(name)["clients"] if client["threads"]])
        consumer.kill()
        consumer.wait()
        self.assertIn(f"process {consumer.pid}: dead", self.admin("inspect", name))
        self.daemon(name)
        self.eventually(lambda: [client["keeper"] for client in self.inspect(name)["clients"]] == [True])

    def stop_inside_an_update(self, name):
        producer = self.start("omshm-producer", name, 10**9, stdout=subprocess.DEVNULL)
        while True:
            time.sleep(0.002)
            producer.send_signal(signal.SIGSTOP)
            os.waitpid(producer.pid, os.WUNTRACED)
            if any(client["locks"] for client in self.inspect(name)["clients"]):
                return producer
            producer.send_signal(signal.SIGCONT)

    def test_damage_and_a_stopped_client_hold_up_no_other_segment(self):
        junk, cut, stuck, sound = self.fresh_name(), self.create(), self.create(), self.create("--capacity", 100)
        object_path(junk).write_text("junk")
        self.admin("insert", cut, 4)
        producer = self.stop_inside_an_update(stuck)
        self.assertRegex(self.admin("inspect", stuck), rf"process {producer.pid}: .*holds locks: ")
        self.daemon("--snapshot-dir", self.folder, "--snapshot-every", 1, junk, cut, stuck, sound)
        self.eventually((self.folder / f"{cut}.omshm").exists)
        os.truncate(object_path(cut), 0)
        self.admin("load", sound, stdin=b"1\n" * 80)
        self.eventually(lambda: self.metric("capacity", sound) == 200 and self.metric("up", cut) == 0)
        self.eventually(lambda: f"process {producer.pid} has held" in self.log.read_text())
        self.assertEqual(self.values_in(self.folder / f"{cut}.omshm"), ["4"])
        producer.kill()
        self.eventually((self.folder / f"{stuck}.omshm").exists)

    def test_clients_carry_on_when_it_is_killed_while_doubling(self):
        name = self.create("--capacity", 100, "--max-capacity", "13M")
        self.admin("load", name, stdin=b"1\n" * 100000)
        capacity = self.inspect(name)["capacity"]
        daemon = self.daemon("--grow-at", 1, name)
        while self.inspect(name)["capacity"] == capacity:
            self.assertIsNone(daemon.poll())
        daemon.kill()
        self.run_program("omshm-producer", name, 1000)
        self.admin("resize", name, "--capacity", "13M")
        self.assertEqual((self.admin("check", name), self.inspect(name)["items"]), ("ok\n", 101050))
        self.eventually(lambda: not self.keepers(name))

    def test_it_writes_nothing_while_nothing_changes(self):
        name = self.create()
        snapshot = self.folder / f"{name}.omshm"
        self.daemon("--snapshot-dir", self.folder, "--snapshot-every", 1, name)
        self.eventually(lambda: self.metric("snapshot_timestamp_seconds", name))
        first, written = self.metric("snapshot_timestamp_seconds", name), snapshot.stat().st_mtime_ns
        self.eventually(lambda: self.metric("snapshot_timestamp_seconds", name) >= first + 2)
        self.assertEqual(snapshot.stat().st_mtime_ns, written)
        for words in (["list-create", name, "empty"], ["set-limits", name, "--list", "empty", "--max-capacity", 5],
                      ["list-destroy", name, "empty"]):
            saved = snapshot.read_bytes()
            self.admin(*words)
            self.eventually(lambda saved=saved: snapshot.read_bytes() != saved)
        self.eventually(lambda: self.metric("list_changes_total", name) == 3)

    def test_all_finds_segments_as_they_come(self):
        """In a /dev/shm of its own, so that it touches no one else's."""
        script = """mount -t tmpfs none /dev/shm || exit
            "$1" --all & daemon=$!
            "$2" create late --capacity 4 && printf '1\\n2\\n3\\n4\\n' | "$2" load late
            until "$2" inspect late | grep -q '^capacity  *8 '; do sleep 0.05; done
            kill $daemon && wait $daemon"""
        self.assertIn("segment 'late': keeping it", self.run_isolated(script, self.path_of("omshmd"), self.path_of("omshm-admin"))[1])

    def keep_once(self, name, *words):
        daemon = self.daemon("--snapshot-dir", self.folder, *words, name)
        self.eventually(lambda: self.metric("up", name))
        daemon.terminate()
        self.assertEqual(daemon.wait(), 0)

    def test_restore_brings_a_segment_back_as_it_was_placed(self):
        name = self.create("--mode", 640, "--numa", "interleave")
        self.admin("load", name, stdin=b"5\n6\n")
        if os.geteuid() == 0:
            os.chown(object_path(name), NOBODY, NOBODY - 1)
        before, dump = object_path(name).stat(), self.admin("dump", name)
        self.keep_once(name)
        self.admin("remove", name)
        self.keep_once(name, "--restore")
        after = object_path(name).stat()
        self.assertEqual((after.st_mode, after.st_uid, after.st_gid), (before.st_mode, before.st_uid, before.st_gid))
        self.assertEqual((self.admin("dump", name), self.inspect(name)["numa_policy"]), (dump, 2))
        self.assertEqual(list(self.folder.glob("*previous*")), [])
        self.admin("insert", name, 7)
        self.keep_once(name, "--restore")
        self.assertEqual(self.admin("dump", name, "--values"), "5\n6\n7\n")

    def test_it_is_ready_once_all_that_can_be_restored_is(self):
        bare, damaged = self.create("--mode", 666), self.fresh_name()
        self.admin("save", bare, self.folder / f"{bare}.omshm")
        self.admin("remove", bare)
        (self.folder / f"{damaged}.omshm").write_text("junk")
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.bind(str(self.folder / "notify"))
            systemd.settimeout(240)
            daemon = self.start("omshmd", "--restore", "--snapshot-dir", self.folder, damaged, bare,
                                env={"NOTIFY_SOCKET": systemd.getsockname()}, stderr=subprocess.PIPE)
            self.assertEqual(systemd.recv(100), b"READY=1")
        self.assertEqual(object_path(bare).stat().st_mode & 0o777, 0o600)
        daemon.terminate()
        self.assertIn(f"not restored from '{self.folder}/{damaged}.omshm'", daemon.communicate()[1])
        self.assertFalse(object_path(damaged).exists())

    def test_empty_segments_push_out_no_snapshot_with_items(self):
        name = self.create()
        self.admin("insert", name, 8)
        for features in [[], ["--records"]] * 3:
            self.keep_once(name)
            self.admin("remove", name)
            self.admin("create", name, *features)
        self.assertEqual([self.values_in(path) for path in self.folder.glob("*previous*")], [["8"]])

    def test_it_converts_a_segment_of_an_older_release_and_goes_on_with_its_snapshot(self):
        name, fixture = self.fresh_name(), SOURCE / "tests/fixtures/format-2"
        snapshot = self.folder / f"{name}.omshm"
        old = gzip.decompress(fixture.with_suffix(".segment.gz").read_bytes())
        object_path(name).write_bytes(old)
        shutil.copy(fixture.with_suffix(".omshm"), snapshot)
        with contextlib.suppress(OSError):  # the daemon's note of the segment's creation, where the file system keeps one
            os.setxattr(snapshot, "user.omshm.created_ms", old[304:312])
        self.refused(1, "as omshm-admin check does", "inspect", name)
        self.daemon("--snapshot-dir", self.folder, name)
        self.eventually(lambda: self.metric("up", name) == 1 and snapshot.read_bytes()[8] == 3)
        self.assertEqual(self.admin("dump", name), fixture.with_suffix(".dump").read_text(encoding="utf-8"))
        self.assertEqual(list(self.folder.glob("*previous*")), [])

    def test_snapshots_follow_changes_to_records_and_restore_them(self):
        name = self.create("--records", "--max-bytes", "1M")
        snapshot = self.folder / f"{name}.omshm"
        item = self.admin("put", name, "first", "--key", "k").strip()
        daemon = self.daemon("--snapshot-dir", self.folder, "--snapshot-every", 1, name)
        self.eventually(snapshot.exists)
        for *words, data in [("write", name, item, "second"), ("put", name, "--key", "k", "--replace", "third"), ("put", name, "fourth")]:
            self.admin(*words, data)
            self.eventually(lambda data=data: data.encode() in snapshot.read_bytes())
        daemon.terminate()
        self.assertEqual(daemon.wait(), 0)
        dump = self.admin("dump", name)
        self.admin("remove", name)
        self.keep_once(name, "--restore")
        self.assertEqual((self.admin("dump", name), self.inspect(name)["max_bytes"]), (dump, 10**6))

    def test_only_segments_with_records_have_their_metrics(self):
        plain, name = self.create(), self.create("--records", "--max-bytes", 64)
        for data in ("one", "three"):
            self.admin("put", name, data, "--evict")
        self.daemon(plain, name)
        self.eventually(lambda: self.metric("up", plain) and self.metric("up", name))
        metrics = ("features", "max_bytes", "data_bytes", "used_bytes", "claimed", "lapsed_total", "evictions_total")
        self.assertEqual([self.metric(metric, name) for metric in metrics], [16, 64, 5, 64, 0, 0, 1])
        self.assertEqual([self.metric(metric, plain) for metric in metrics], [0] + [None] * 6)

    def test_all_restores_and_shows_what_has_vanished(self):
        script = """mount -t tmpfs none /dev/shm && cd "$3" || exit
            "$2" create kept && "$2" insert kept 9 >/dev/null && "$2" save kept kept.omshm && "$2" remove kept
            "$1" --all --restore --snapshot-dir . --metrics-file metrics & daemon=$!
            until grep -qsxF 'omshm_up{segment="kept"} 1' metrics; do sleep 0.05; done
            "$2" dump kept --values && "$2" remove kept
            until grep -qxF 'omshm_up{segment="kept"} 0' metrics; do sleep 0.05; done
            kill $daemon && wait $daemon"""
        self.assertEqual(self.run_isolated(script, self.path_of("omshmd"), self.path_of("omshm-admin"), self.folder)[0], "9\n")

    def test_the_heartbeat_goes_on_with_or_without_the_segment(self):
        present, absent = self.create(), self.fresh_name()
        self.daemon(present, absent)
        self.eventually(lambda: self.metric("up", present))
        for name in (present, absent):
            first = self.metric("heartbeat_timestamp_seconds", name)
            self.assertAlmostEqual(first, time.time(), delta=240)
            self.eventually(lambda name=name, first=first: self.metric("heartbeat_timestamp_seconds", name) > first)

    def test_a_snapshot_never_gets_the_placement_of_another(self):
        name = self.create("--mode", 640)
        self.admin("insert", name, 1)
        snapshot, private = self.folder / f"{name}.omshm", self.folder / "private"
        self.keep_once(name)
        shutil.copy(snapshot, private)
        object_path(name).unlink()
        self.admin("create", name, "--mode", 644)
        self.admin("load", name, stdin=b"2\n" * 1000)
        failing = self.start("omshmd", "--snapshot-dir", self.folder, name, stderr=subprocess.PIPE,
                             preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000)))
        next(line for line in failing.stderr if "cannot save" in line)
        failing.terminate()
        self.assertEqual(failing.wait(), 1)
        self.assertEqual(self.after_a_reboot(name), (["1"], 0o640))
        object_path(name).chmod(0o644)
        self.admin("insert", name, 3)
        self.keep_once(name)
        shutil.copy(private, snapshot)
        self.assertEqual(self.after_a_reboot(name), (["1"], 0o600))

    def after_a_reboot(self, name):
        object_path(name).unlink(missing_ok=True)
        self.keep_once(name, "--restore")
        return self.admin("dump", name, "--values").split(), object_path(name).stat().st_mode & 0o7777

    def test_the_placement_that_release_1_1_stored_is_read(self):
        name = self.create()
        self.admin("save", name, self.folder / f"{name}.omshm")
        (self.folder / f"{name}.placement").write_text(f"owner={os.geteuid()} group={os.getegid()} mode=640 numa_policy=0 numa_node=0\n")
        self.assertEqual(self.after_a_reboot(name), ([], 0o640))

    def test_the_mask_of_an_acl_does_not_become_the_rights_of_the_group(self):
        name = self.create()
        entries = [(1, 6, -1), (2, 6, NOBODY), (4, 0, -1), (16, 6, -1), (32, 0, -1)]
        os.setxattr(object_path(name), "system.posix_acl_access", b"\2\0\0\0" + b"".join(struct.pack("<HHi", *each) for each in entries))
        self.keep_once(name)
        self.assertEqual(self.after_a_reboot(name), ([], 0o600))

    def test_a_segment_whose_name_vanishes_is_saved_until_its_last_user_leaves(self):
        name, gate = self.create("--records"), self.folder / "gate"
        os.mkfifo(gate)
        daemon = self.daemon("--snapshot-dir", self.folder, "--snapshot-every", 3600, name)
        self.eventually((self.folder / f"{name}.omshm").exists)
        self.admin("put", name, "first", "--value", 1)
        self.admin("put", name, "second", "--value", 2)
        worker = self.start("omshm-admin", "work", name, "--", "sh", "-c", 'echo begun; cat "$0"', gate)
        self.assertEqual(worker.stdout.readline(), "begun\n")
        object_path(name).unlink()
        self.eventually(lambda: self.values_in(self.folder / f"{name}.omshm") == ["1", "2"] and self.metric("up", name) == 0)
        gate.write_text("")
        self.eventually(lambda: self.values_in(self.folder / f"{name}.omshm") == ["2"])
        daemon.terminate()
        self.assertEqual(daemon.wait(), 0)
        self.assertEqual(self.after_a_reboot(name), (["2"], 0o600))

    def test_a_removal_is_recorded_though_the_segment_has_no_keeper(self):
        name = self.create()
        daemon = self.daemon("--snapshot-dir", self.folder, name)
        self.eventually((self.folder / f"{name}.omshm").exists)
        daemon.send_signal(signal.SIGSTOP)
        os.kill(self.keepers(name)[0], signal.SIGKILL)
        self.admin("remove", name, "--force")
        daemon.terminate()
        daemon.send_signal(signal.SIGCONT)
        daemon.wait()
        self.daemon("--snapshot-dir", self.folder, "--restore", name)
        self.eventually(lambda: "waiting for it to be created" in self.log.read_text())
        self.assertFalse(object_path(name).exists())

    def test_the_service_brings_back_all_but_what_was_removed(self):
        unit = (SOURCE / "packaging/omshmd.service").read_text()
        self.assertIn("\nRuntimeDirectoryPreserve=yes\n", unit)
        words = re.search(r"(?m)^ExecStart=omshmd (.*)", unit)[1].replace("/var/lib/omshm", ".").replace("/run/omshm", ".")
        script = f"""mount -t tmpfs none /dev/shm && cd "$3" || exit
            for name in kept removed vanished; do "$2" create $name && "$2" insert $name 9 >/dev/null; done
            "$1" {words} & daemon=$!
            until [ -e kept.omshm ] && [ -e removed.omshm ] && [ -e vanished.omshm ]; do sleep 0.05; done
            "$2" remove removed && rm /dev/shm/omshm.vanished && kill $daemon && wait $daemon || exit
            grep -q '^omshm_heartbeat' omshm.prom && rm omshm.prom && mount -t tmpfs none /dev/shm || exit
            OPTIONS=--restore
            "$1" {words} & daemon=$!
            until grep -qs '^omshm_up.* 1' omshm.prom; do sleep 0.05; done
            ls /dev/shm && grep -c removed omshm.prom
            kill $daemon && wait $daemon"""
        self.assertEqual(self.run_isolated(script, self.path_of("omshmd"), self.path_of("omshm-admin"), self.folder)[0].split(),
                         ["omshm.kept", "omshm.vanished", "0"])
        self.assertEqual(self.values_in(self.folder / "removed.omshm"), ["9"])

    def test_wrong_usage(self):
        for message, *words in [("either --all",), ("either --all", "--all", "x"), ("not a segment's name", "a b"),
                                ("needs --snapshot-dir", "--restore", "x"),
                                ("from 1 to 100", "--grow-at", 0, "x"), ("needs --snapshot-dir", "--snapshot-every", 5, "x")]:
            self.refused(2, message, *words, program="omshmd")
        self.refused(1, "cannot keep snapshots", "--snapshot-dir", self.folder / "no/such", "x", program="omshmd")
