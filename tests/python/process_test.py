"""The package beside fork, spawn, threads, signals, exits, and processes that are stopped or killed."""

import fcntl
import gzip
import itertools
import multiprocessing
import os
import pickle
import queue
import random
import signal
import struct
import subprocess
import sys
import threading
import unittest
from unittest import mock

import omshm
from processes import PackageTest
from support import NOBODY, SOURCE, object_path, seed

KINDS = (omshm.List, omshm.Cache, omshm.Queue, omshm.PriorityQueue)


def use_all(items, cache, jobs, urgent):
    items.append("item")
    cache["key"] = "value"
    jobs.put("job")
    urgent.put((1, "job"))


class Processes(PackageTest):
    def test_objects_pass_to_a_process_however_it_was_started(self):
        for method in ("fork", "forkserver", "spawn"):
            items, cache, jobs, urgent = shared = [self.open(kind) for kind in KINDS]
            self.finish(self.child(use_all, *shared, context=multiprocessing.get_context(method)))
            self.assertEqual((list(items), dict(cache), jobs.get_nowait(), urgent.get_nowait()),
                             (["item"], {"key": "value"}, "job", (1, "job")))

    def test_an_open_waits_while_another_process_converts_the_segment(self):
        name = self.fresh_name()
        object_path(name).write_bytes(gzip.decompress((SOURCE / "tests/fixtures/format-2.segment.gz").read_bytes()))
        with object_path(name).open("r+b") as converter:
            fcntl.fcntl(converter, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0))
            threading.Timer(0.3, converter.close).start()
            with omshm.List(name) as items:
                self.assertEqual(len(items), self.inspect(name)["items"])

    def test_a_segment_outlives_its_objects_until_it_is_unlinked(self):
        name = self.fresh_name()
        with omshm.Cache(name, 5) as cache:
            cache["key"] = 1
            sent = pickle.dumps(cache)
        self.assertRaisesRegex(ValueError, "closed", cache.get, "key")
        with pickle.loads(sent) as copy:
            omshm.unlink(name)
            self.assertEqual((copy["key"], copy.maxsize, repr(copy)), (1, 5, f"Cache('{name}')"))
        self.assertRaises(omshm.NotFoundError, pickle.loads, sent)
        self.assertRaises(FileNotFoundError, omshm.unlink, name)
        omshm.unlink(name, missing_ok=True)
        self.assertFalse(object_path(name).exists())

    def test_failures_to_open_name_their_cause_and_survive_pickling(self):
        self.assertRaisesRegex(ValueError, "name", omshm.Queue, "a/b")
        self.assertRaisesRegex(TypeError, "not int", omshm.Queue, 5)
        with self.assertRaisesRegex(omshm.Error, "restore --records") as caught:
            omshm.Queue(self.create())
        copy = pickle.loads(pickle.dumps(caught.exception))
        self.assertEqual((type(copy), copy.status, str(copy)), (omshm.Error, -16, str(caught.exception)))

    @unittest.skipUnless(os.geteuid() == 0, "only root can give a segment to another user")
    def test_a_segment_that_another_user_may_have_planted_is_refused(self):
        cache = self.open(omshm.Cache)
        os.chown(object_path(cache.name), NOBODY, NOBODY)
        object_path(cache.name).chmod(0o666)
        self.assertRaisesRegex(PermissionError, "planted", omshm.Cache, cache.name)
        self.assertRaisesRegex(PermissionError, "planted", pickle.loads, pickle.dumps(cache))

    def test_an_object_that_is_dropped_detaches(self):
        name = self.create("--records", "--queues")
        for kind in KINDS:
            kind(name)
        self.assertEqual(len(self.inspect(name)["clients"]), 0)

    def test_threads_share_one_queue_and_a_close_ends_their_waits(self):
        jobs, got = self.open(omshm.Queue, 4), []

        def consume():
            while True:
                got.append(jobs.get())

        outcomes = [self.in_thread(consume) for _ in range(6)]
        for number in range(3000):
            jobs.put(str(number))
        self.eventually(lambda: len(got) == 3000)
        self.assertCountEqual(got, map(str, range(3000)))
        self.finish(self.child(jobs.close))  # a child has none of the waiting threads
        jobs.close()
        self.eventually(lambda: all(outcomes))
        self.assertEqual({str(error) for (error,) in outcomes}, {"this omshm object has been closed"})
        self.assertEqual(len(self.inspect(jobs.name)["clients"]), 0)

    def test_ctrl_c_ends_every_wait(self):
        for wait in ("omshm.Queue(empty).get()", "omshm.Queue(empty).claim().__enter__()", "omshm.Queue(full).put(1)",
                     "omshm.Queue(full).join()", "omshm.PriorityQueue(empty).get(timeout=1000)"):
            full = self.open(omshm.Queue, 1)
            full.put("job")
            waiter = self.script(f"import omshm, signal, sys; signal.signal(2, signal.default_int_handler); empty, full = sys.argv[1:]; "
                                 f"print(flush=True); {wait}", self.create("--records", "--queues"), full.name)
            waiter.stdout.readline()
            self.await_sleep(waiter.pid)
            waiter.send_signal(signal.SIGINT)
            self.assertIn("KeyboardInterrupt", waiter.communicate()[1])
            self.assertEqual((full.qsize(), full.get()), (1, "job"))

    def test_a_hail_of_interrupts_loses_no_job(self):
        """The handler raises only inside the package, as Python 3.10 can also interrupt the caller before it has kept a result."""
        package, interrupts = os.path.dirname(omshm.__file__), 0

        def interrupt(_, frame):
            if armed and frame.f_code.co_filename.startswith(package):
                armed.clear()
                raise KeyboardInterrupt

        def produce(jobs):
            for number in range(20000):
                jobs.put((number, "job"))

        self.addCleanup(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, interrupt))
        self.addCleanup(signal.setitimer, signal.ITIMER_REAL, 0)
        for kind in (omshm.Queue, omshm.PriorityQueue):
            jobs, got, armed = self.open(kind), [], []
            producer = self.child(produce, jobs)
            signal.setitimer(signal.ITIMER_REAL, 50e-6, 50e-6)
            while len(got) < 20000 and (producer.is_alive() or jobs.qsize()):
                armed.append(True)
                try:
                    got.append(jobs.get(timeout=0.01)[0])
                except (KeyboardInterrupt, queue.Empty):
                    interrupts += not armed
                armed.clear()
            signal.setitimer(signal.ITIMER_REAL, 0)
            self.assertEqual(got, list(range(20000)))
        self.assertGreater(interrupts, 10)

    def test_a_stopped_lock_holder_blocks_neither_threads_nor_signals_nor_timeouts(self):
        jobs = self.open(omshm.Queue)
        items = omshm.List(jobs.name)
        item = items.append("job")

        def churn():
            while True:
                items[item] = b"x" * 1000

        holder = self.child(churn)
        self.stop_with_a_lock(jobs.name, holder)
        outcome = self.in_thread(lambda: jobs.put("later"))
        self.assertRaisesRegex(queue.Empty, f"process {holder.pid} has held", jobs.get, timeout=0.2)
        self.assertRaisesRegex(queue.Full, f"process {holder.pid} has held", jobs.put, "never", timeout=0.2)
        self.addCleanup(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, signal.default_int_handler))
        signal.setitimer(signal.ITIMER_REAL, 0.2)
        self.assertRaises(KeyboardInterrupt, items.append, "never")
        self.assertEqual(outcome, [])
        self.kill(holder)
        self.eventually(outcome.__len__)
        self.assertEqual(list(items)[1:], ["later"])

    def test_ctrl_c_ends_a_get_whose_job_a_stopped_process_has_locked(self):
        jobs = self.open(omshm.Queue)
        items = omshm.List(jobs.name)
        item = items.append(b"job")

        def churn():
            while True:
                items[item] = b"job"

        def stop_the_holder(_):
            self.stop_with_a_lock(jobs.name, holder)
            signal.setitimer(signal.ITIMER_REAL, 0.2)

        holder = self.child(churn)
        self.addCleanup(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, signal.default_int_handler))
        with mock.patch("omshm._jobs.decode", stop_the_holder):
            self.assertRaises(KeyboardInterrupt, jobs.get)
        self.kill(holder)
        self.assertRaises(ValueError, jobs.task_done)
        self.assertEqual(omshm.Queue(jobs.name).get(), b"job")

    def test_the_interpreter_can_exit_under_calls(self):
        jobs = self.open(omshm.Queue)
        code = """
            import sys, threading, time, omshm
            jobs, idle, cache = omshm.Queue(sys.argv[1]), omshm.PriorityQueue(sys.argv[2]), omshm.Cache(sys.argv[2])
            def hold():
                with jobs.claim():
                    claimed.set()
                    jobs.get()
            def churn():
                while True:
                    cache[1] = cache.get(1)
            claimed = threading.Event()
            for target in (hold, churn, idle.get):
                threading.Thread(target=target, daemon=True).start()
            claimed.wait()
            class Slow:
                def __del__(self, sleep=time.sleep):
                    sleep(float(sys.argv[3]))
            sys.slow = Slow()
        """
        other = self.create("--records", "--queues")
        for lingering in (0, 0, 0.15):
            jobs.put("job")
            process = self.script(code, jobs.name, other, lingering)
            self.assertEqual((process.communicate(), process.returncode), (("", ""), 0))
            self.assertEqual(jobs.get(), "job")
        self.admin("check", other)

    def test_killed_workers_lose_no_claimed_job_and_tear_no_entry(self):
        draw = random.Random(seed())
        jobs, done, cache = self.open(omshm.Queue, 50), self.open(omshm.Cache), self.open(omshm.Cache, 20, ttl=0.01)
        items, urgent = self.open(omshm.List), self.open(omshm.PriorityQueue)

        def work():
            while True:
                with jobs.claim() as job:
                    cache[job % 50] = [job % 50] * (job % 999)
                    assert set(cache.get(job % 7, ())) <= {job % 7}
                    items.remove(items.insert_after(items.HEAD, str(job)))
                    urgent.put((job, None))
                    urgent.get()
                    done[job] = None

        workers, numbers = [self.child(work) for _ in range(4)], itertools.count()
        for _ in range(int(os.environ.get("OMSHM_TEST_KILLS", 200))):
            for _ in range(draw.randrange(80)):
                jobs.put(next(numbers))
            self.kill(workers.pop(draw.randrange(4)))
            workers.append(self.child(work))
        jobs.join()
        self.assertEqual(sorted(done), list(range(next(numbers))))
        for shared in (jobs, done, cache, items, urgent):
            self.assert_sound(shared)

    def test_the_source_alone_says_how_to_install(self):
        done = subprocess.run([sys.executable, "-B", "-c", "import omshm"], cwd=SOURCE / "python", capture_output=True, text=True)
        self.assertIn("pip install .", done.stderr)

    def test_the_benchmark_times_every_contender(self):
        output, _ = self.run_program(sys.executable, SOURCE / "tools/bench/python_peers.py", "--entries=9", "--calls=9", "--rounds=2")
        for name in ("Cache", "Cache with maxsize", r"Manager\(\).dict\(\)", "Queue", "multiprocessing.Queue"):
            self.assertRegex(output, rf"(?m)^{name}( +\d+\.\d+ \( *\d+\.\d\)){{4}}$")
