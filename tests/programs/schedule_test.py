"""Delays, ttls, priorities and claims from the shell."""

import json

from support import BIN, WATCHDOG, ProgramTest

ABSENT, JOB_FAILED = 3, 6
HEADER = "handle\tvalue\tescaped_key\tescaped_data\tdue_utc\texpires_utc\n"


class Schedules(ProgramTest):
    def setUp(self):
        super().setUp()
        self.name = self.create("--records")

    def jobs(self, *words):
        return json.loads(self.admin("jobs", self.name, "--json", *words))

    def put(self, key, *words):
        return self.admin("put", self.name, key, "--key", key, *words).strip()

    def test_a_delayed_job_waits_while_others_go_ahead(self):
        self.put("late", "--delay", "1d")
        self.put("soon", "--delay", "30ms")
        self.assertEqual(self.admin("pop", self.name, "--wait"), "soon")
        self.admin("pop", self.name, status=ABSENT)
        self.assertEqual([(job["escaped_key"], job["state"], job["expires"]) for job in self.jobs()], [("late", "delayed", None)])
        self.admin("set-times", self.name, "--key", "late", "--delay", 0)
        self.assertEqual(self.admin("pop", self.name), "late")

    def test_a_record_expires_and_is_freed(self):
        self.put("stays", "--ttl", "1.5h")
        self.put("goes", "--ttl", "20ms")
        self.eventually(lambda: "ready" not in [job["state"] for job in self.jobs()[1:]])
        self.admin("lookup", self.name, "goes", status=ABSENT)
        self.admin("set-times", self.name, "--key", "goes", "--ttl", "none", status=ABSENT)
        self.admin("expire", self.name)
        self.assertEqual([self.inspect(self.name)[field] for field in ("items", "expired")], [1, 1])
        self.admin("set-times", self.name, "--key", "stays", "--ttl", "none")
        self.assertEqual(self.jobs()[0]["expires"], None)

    def test_priorities_need_a_sorted_list(self):
        self.refused(2, "sorted list", "put", self.name, "job", "--priority", 1)
        self.admin("list-create", self.name, "urgent", "--sorted")
        for priority in (5, 1, 3):
            self.put(f"p{priority}", "--list", "urgent", "--priority", priority)
        self.assertEqual([self.admin("pop", self.name, "--list", "urgent") for _ in range(3)], ["p1", "p3", "p5"])

    def test_wrong_durations_are_refused(self):
        for text in ("", "soon", "-1", "1,5", "1e3", "5 m", "1w", "nan", "0x10", "1.2.3", "."):
            self.refused(2, "--delay", "put", self.name, "job", f"--delay={text}")
        self.refused(2, "limit", "put", self.name, "job", "--ttl", "99999d")
        self.refused(2, "counts from now", "put", self.name, "job", "--delay", "1h", "--ttl", "5m")
        self.refused(2, "say what", "set-times", self.name, "--key", "k")
        self.refused(1, "records", "jobs", self.create())
        self.assertEqual(self.jobs(), [])

    def test_a_stuck_claim_shows_and_can_be_released(self):
        self.put("\x1b[2J")
        self.put("other")
        worker = self.start("omshm-admin", "work", self.name, "--", "sh", "-c", 'echo; until [ -e "$0" ]; do sleep 0.01; done',
                            self.folder / "gate")
        worker.stdout.readline()
        [job] = self.jobs("--claimed")
        self.assertEqual((job["state"], job["pid"], job["claims"], job["escaped_key"]), ("claimed", worker.pid, 1, r"\x1b[2J"))
        self.assertIn(f"\tclaimed\t{worker.pid}\t1\t\t\t\\x1b[2J\n", self.admin("jobs", self.name))
        self.admin("release", self.name, job["handle"])
        (self.folder / "gate").touch()
        self.assertEqual(worker.wait(WATCHDOG), 0)
        self.assertEqual([job["state"] for job in self.jobs()], ["ready"] * 2)

    def test_a_job_that_fails_backs_off_and_then_moves_aside(self):
        handle = self.put("bad")
        self.refused(JOB_FAILED, "offered again", "work", self.name, "--backoff", "1h", "false")
        self.admin("work", self.name, "false", status=ABSENT)
        self.admin("set-times", self.name, handle, "--delay", 0)
        self.refused(JOB_FAILED, "has moved", "work", self.name, "--attempts", 2, "false")
        self.assertEqual((self.jobs(), [job["handle"] for job in self.jobs("--list", "failed")]), ([], [int(handle)]))
        self.admin("move", self.name, handle, "--before", "tail")
        self.assertEqual(self.admin("work", self.name, "--attempts", 2, "--", "sh", "-c", "echo $OMSHM_CLAIMS"), "1\n")

    def test_a_job_that_kills_its_workers_moves_aside(self):
        self.put("poison")
        self.put("good")
        words = ["work", self.name, "--wait", "--attempts", 2, "--failed", "dead", "--"]
        for _ in range(2):
            self.admin(*words, "sh", "-c", "kill -9 $PPID", status=-9)
            self.eventually(lambda: not self.jobs("--claimed"))
        self.assertEqual(self.admin(*words, "cat"), "good")
        self.assertEqual(self.admin("pop", self.name, "--list", "dead"), "poison")

    def test_a_job_that_is_replaced_while_it_runs_is_not_lost(self):
        self.put("k")
        self.assertIn("replaced meanwhile", self.run_program("omshm-admin", "work", self.name, "--", BIN / "omshm-admin", "put", self.name,
                                                             "new", "--key", "k", "--replace")[1])
        self.assertEqual(self.admin("work", self.name, "--attempts", 1, "cat"), "new")

    def test_a_job_that_cannot_move_aside_blocks_no_other(self):
        self.admin("list-create", self.name, "failed")
        self.admin("set-limits", self.name, "--list", "failed", "--max-capacity", 1)
        self.put("old", "--list", "failed")
        self.assertIn("in the list 'failed'", self.run_program("omshm-admin", "put", self.name, "x", "--key", "old", "--replace")[1])
        self.put("bad")
        self.put("good")
        self.refused(JOB_FAILED, "stays where it is", "work", self.name, "--attempts", 1, "false")
        self.assertEqual(self.admin("work", self.name, "--attempts", 1, "cat"), "good")
        self.assertEqual([job["escaped_key"] for job in self.jobs()], ["bad"])

    def test_dumps_and_snapshots_keep_the_times(self):
        self.put("a", "--delay", "1h", "--ttl", "2h")
        self.put("b")
        dump = self.admin("dump", self.name)
        self.assertTrue(dump.startswith(HEADER))
        loaded, restored = self.create("--records"), self.fresh_name()
        self.admin("load", loaded, stdin=dump.replace("\t\t\n", "\n").replace("\n", "\r\n").encode())
        self.admin("save", self.name, self.folder / "snapshot")
        self.admin("restore", restored, self.folder / "snapshot")
        for copy in (loaded, restored):
            self.assertEqual([line.split("\t")[1:] for line in self.admin("dump", copy).splitlines()],
                             [line.split("\t")[1:] for line in dump.splitlines()])

    def test_a_time_in_a_dump_is_read_exactly_or_refused(self):
        same = ("2099-02-28T01:02:03.5Z", "2099-02-28 01:02:03.50+00:00", "2099-02-28T06:32:03.5+05:30", "2099-02-27T20:02:03.5-0500")
        self.admin("load", self.name, stdin=(HEADER + "".join(f"1\t0\t\t\t{time}\t\n" for time in same)).encode())
        self.assertEqual([job["due"] for job in self.jobs()], ["2099-02-28T01:02:03.500000000Z"] * len(same))
        for time in ("2099-02-30T00:00:00Z", "2099-02-28T00:00:00", "1969-12-31T00:00:00Z", "2999-01-01T00:00:00Z", "17",
                     "2099-02-28T00:00:00+25:00", "1970-01-01T00:30:00+01:00"):
            self.refused(1, "line 2", "load", self.name, stdin=f"{HEADER}1\t0\tother\t\t{time}\t\n".encode())
