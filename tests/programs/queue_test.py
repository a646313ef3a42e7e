"""The producer and the consumer, omshm-submit and omshm-worker, and the demo."""

import random
import re
import signal
import subprocess

from support import BIN, SOURCE, WATCHDOG, ProgramTest, object_path, seed

SEED = seed()
FOR_EVER = 10**9  # milliseconds
MOST_CLAIMS = 5


class Queue(ProgramTest):
    def test_urgent_jobs_go_ahead_and_their_follow_ups_move_up(self):
        name = self.fresh_name()
        self.run_program("omshm-producer", name, 20)
        taken, _ = self.run_program("omshm-consumer", name, 0)
        self.assertEqual(re.findall(r"job (\d+)|urgent", taken),
                         "1,2,3,4,,5,6,7,20,8,9,10,11,12,13,14,15,16,17,18,19".split(","))

    def test_the_consumer_may_start_first(self):
        name = self.fresh_name()
        consumer = self.start("omshm-consumer", name)
        self.eventually(object_path(name).exists)
        queued = self.run_program("omshm-producer", name, 500)[0].splitlines()
        self.assertCountEqual([consumer.stdout.readline().split()[0] for _ in queued],
                              [line.split()[0] for line in queued])

    def test_a_consumer_of_a_removed_queue_takes_what_is_left_and_says_so(self):
        name = self.create()
        consumer = self.start("omshm-consumer", name, stderr=subprocess.PIPE)
        self.eventually(lambda: self.inspect(name)["clients"])
        self.run_program("omshm-producer", name, 3)
        self.admin("remove", name, "--force")
        output, errors = consumer.communicate(timeout=240)
        self.assertEqual((consumer.returncode, len(output.splitlines())), (1, 3))
        self.assertIn("it was removed", errors)

    def test_a_program_that_fails_leaves_no_dead_writer(self):
        name = self.create("--max-capacity", 2)
        self.run_program("omshm-producer", name, 3, status=1)
        for words in [("delete", name, 5), ("insert", name, 1), ("move", name, 5, "--after", "head"),
                      ("resize", name, "--capacity", 9), ("save", name, "/dev/full")]:
            self.admin(*words, status=1)
            self.assertEqual(self.inspect(name)["clients"], [])

    def test_the_demo_verifies_its_result_and_cleans_up(self):
        output, _ = self.run_program(SOURCE / "examples/demo.sh", BIN)
        self.assertIn("Each of the 51324 jobs was taken exactly once", output)
        self.assertIn("claim 2: finished report", output)
        self.assert_demo_left_nothing(output)

    def test_the_demo_fails_if_the_second_worker_does_not_finish_the_job(self):
        for program in ("admin", "producer", "consumer", "submit"):
            (self.folder / f"omshm-{program}").symlink_to(BIN / f"omshm-{program}")
        worker = self.folder / "omshm-worker"
        worker.write_text(f'#!/bin/sh\n[ "$2" = 0 ] || exec "{BIN}/omshm-worker" "$@"\necho "claim 1: finished mail"\n')
        worker.chmod(0o755)
        output, errors = self.run_program(SOURCE / "examples/demo.sh", self.folder, status=1)
        self.assertIn("never reported 'claim 2: finished report'", errors)
        self.assert_demo_left_nothing(output)

    def assert_demo_left_nothing(self, output):
        names = re.findall(r"'(demo\.[\w.]+)'", output)
        self.assertEqual([object_path(name).exists() for name in names], [False, False])


class Claims(ProgramTest):
    def setUp(self):
        super().setUp()
        self.name = self.fresh_name()
        self.log = self.folder / "log"
        self.appender = self.log.open("ab", buffering=0)
        self.addCleanup(self.appender.close)

    def submit(self, key, text="text"):
        self.run_program("omshm-submit", self.name, key, text)

    def cancel(self, key):
        self.run_program("omshm-submit", "--cancel", self.name, key)

    def worker(self, ms=0):
        """All workers append to one log, which so has their results and reports in order."""
        return self.start("omshm-worker", self.name, ms, stdout=self.appender, stderr=self.appender)

    def await_report(self, worker, claim, event):
        self.eventually(lambda: worker.poll() is not None or f"worker {worker.pid}, claim {claim}: {event}\n" in self.log.read_text())
        self.assertIn(f"worker {worker.pid}, claim {claim}: {event}\n", self.log.read_text())

    def results(self):
        return re.findall(r"^(.*)\t(.*)\n", self.log.read_text(), re.MULTILINE)

    def jobs_left(self):
        return self.inspect(self.name)["items"]

    def test_jobs_are_done_in_order_and_a_key_is_queued_once(self):
        for key in "bac":
            self.submit(key, f"job {key}")
        self.refused(1, "waiting or running already", self.name, "a", "other", program="omshm-submit")
        worker = self.worker()
        self.await_report(worker, 1, "finished c")
        self.submit("a", "again")
        self.eventually(lambda: self.jobs_left() == 0)
        self.assertEqual(self.results(), [("b", "job b"), ("a", "job a"), ("c", "job c"), ("a", "again")])

    def test_a_waiting_job_is_cancelled_by_its_key(self):
        for key in "abc":
            self.submit(key)
        self.cancel("b")
        self.refused(1, "no job with this key", "--cancel", self.name, "b", program="omshm-submit")
        self.await_report(self.worker(), 1, "finished c")
        self.assertEqual([key for key, _ in self.results()], ["a", "c"])

    def test_a_worker_drops_a_job_that_is_cancelled_while_it_runs(self):
        worker = self.worker(FOR_EVER)
        self.submit("a")
        self.await_report(worker, 1, "started a")
        self.cancel("a")
        self.submit("b")
        self.await_report(worker, 1, "started b")
        self.assertIn("cancelled a\n", self.log.read_text())
        self.assertEqual((self.results(), self.jobs_left()), ([], 1))

    def test_a_job_cancelled_after_its_last_look_does_not_end_the_worker(self):
        self.submit("a", "\x01" * 100_000)  # more than a pipe holds
        worker = self.start("omshm-worker", self.name, stderr=self.appender)
        self.await_report(worker, 1, "started a")
        self.cancel("a")
        worker.stdout.readline()
        self.submit("b")
        self.await_report(worker, 1, "finished b")
        self.assertIn("cancelled a\n", self.log.read_text())

    def test_a_signal_ends_a_worker_cleanly_and_its_job_goes_to_the_next(self):
        for number in (signal.SIGINT, signal.SIGTERM):
            self.submit(number.name)
            busy = self.worker(FOR_EVER)
            self.await_report(busy, 1, f"started {number.name}")
            idle = self.worker()
            busy.send_signal(number)
            self.await_report(busy, 1, f"handed back {number.name}")
            self.await_report(idle, 1, f"finished {number.name}")
            idle.send_signal(number)
            self.assertEqual((busy.wait(WATCHDOG), idle.wait(WATCHDOG)), (0, 0))
            self.assertEqual(self.inspect(self.name)["clients"], [])

    def test_a_worker_of_a_removed_queue_says_so_and_ends(self):
        self.submit("a")
        worker = self.worker()
        self.await_report(worker, 1, "finished a")
        self.admin("remove", self.name, "--force")
        self.assertEqual(worker.wait(WATCHDOG), 0)
        self.assertIn("removed", self.log.read_text())

    def test_a_job_that_has_killed_too_many_workers_is_given_up(self):
        self.submit("poison")
        for claim in range(1, MOST_CLAIMS + 1):
            worker = self.worker(FOR_EVER)
            self.await_report(worker, claim, "started poison")
            worker.kill()
        self.await_report(self.worker(), MOST_CLAIMS + 1, "gave up on poison")
        self.assertEqual((self.results(), self.admin("pop", self.name, "--list", "failed", "--print", "key")), ([], "poison"))

    def test_a_job_that_fails_waits_while_others_go_ahead_and_then_moves_aside(self):
        self.submit("bad", "fail")
        self.submit("good")
        worker = self.worker()
        self.await_report(worker, MOST_CLAIMS, "gave up on bad")
        log = self.log.read_text()
        self.assertLess(log.index("finished good"), log.index("claim 2: will retry bad"))
        self.assertEqual(self.admin("pop", self.name, "--list", "failed"), "fail")

    def test_a_job_whose_result_cannot_be_written_stays_queued(self):
        self.submit("a")
        with open("/dev/full", "w") as full:
            self.assertEqual(self.start("omshm-worker", self.name, stdout=full, stderr=self.appender).wait(WATCHDOG), 1)
        self.await_report(self.worker(), 2, "finished a")

    def test_keys_and_jobs_cannot_steer_a_terminal(self):
        self.submit("\x1b[2J", "a\tb\n\\\x7f\udc9b")
        self.await_report(self.worker(), 1, r"finished \x1b[2J")
        self.assertEqual(self.results(), [(r"\x1b[2J", r"a\x09b\x0a\x5c\x7f\x9b")])
        self.assertNotIn("\x1b", self.run_program("omshm-submit", "\x1b[2J", "a", "b", status=1)[1])

    def test_wrong_usage_is_refused_and_creates_nothing(self):
        for words in [(), (self.name, "a"), (self.name, "", "text"), ("--cancel", self.name), ("--stop", self.name, "a")]:
            self.refused(2, "Usage", *words, program="omshm-submit")
        for words in [(), (self.name, "soon"), (self.name, ""), (self.name, -1), (self.name, 1, 2)]:
            self.refused(2, "Usage", *words, program="omshm-worker")
        self.refused(1, self.name, "--cancel", self.name, "a", program="omshm-submit")
        self.assertFalse(object_path(self.name).exists())

    def test_a_long_key_and_a_segment_without_records_are_refused(self):
        self.refused(1, "1025", self.name, "k" * 1025, "text", program="omshm-submit")
        plain = self.create()
        self.refused(1, "records", plain, "a", "text", program="omshm-submit")
        self.refused(1, "records", plain, program="omshm-worker")

    def starts(self):
        return re.findall(r"^worker (\d+), claim \d+: started (.*)\n", self.log.read_text(), re.MULTILINE)

    def has_results_for_the_jobs_of(self, worker):
        return {key for pid, key in self.starts() if int(pid) == worker.pid} <= dict(self.results()).keys()

    def test_killed_workers_lose_no_job_and_no_two_live_ones_share_one(self):
        chance = random.Random(SEED)
        workers = [self.worker(20) for _ in range(4)]
        jobs = {}
        for _ in range(40):
            for _ in range(15):
                key = f"job{len(jobs)}"
                jobs[key] = f"{chance.getrandbits(chance.randrange(1, 4000)):x}"
                self.submit(key, jobs[key])
            victim = workers.pop(chance.randrange(len(workers)))
            self.appender.write(f"killing {victim.pid}\n".encode())
            victim.kill()
            victim.wait()
            workers.append(self.worker(20))
            # Otherwise one job could be unlucky often enough to be given up.
            self.eventually(lambda victim=victim: self.has_results_for_the_jobs_of(victim))
        self.eventually(lambda: self.jobs_left() == 0)
        self.assertEqual(set(self.results()), set(jobs.items()))
        self.assertEqual([worker.poll() for worker in workers], [None] * 4)
        self.admin("check", self.name)

        killed, holders = set(), {}
        for victim, pid, key in re.findall(r"^killing (\d+)|^worker (\d+), claim \d+: started (.*)", self.log.read_text(), re.MULTILINE):
            if victim:
                killed.add(victim)
                continue
            if key in holders:
                self.assertIn(holders[key], killed, f"worker {pid} got {key} from a live worker")
            holders[key] = pid
