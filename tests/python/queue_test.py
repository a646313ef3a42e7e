"""omshm.Queue and omshm.PriorityQueue."""

import contextlib
import copy
import io
import math
import multiprocessing
import os
import pickle
import queue
import random
import signal
import struct
import sys
import types
import unittest
from unittest import mock

import omshm
from processes import PackageTest, Unreadable
from support import NOBODY, object_path, seed


class BothQueues(PackageTest):
    def both(self):
        return [self.open(omshm.Queue), self.open(omshm.PriorityQueue)]

    def test_an_empty_queue_raises_empty_and_a_waiter_gets_the_next_job(self):
        for jobs in self.both():
            self.assertTrue(jobs.empty() and not jobs.full())
            self.assertRaises(queue.Empty, jobs.get_nowait)
            self.assertRaisesRegex(queue.Empty, "within 0.12 s", jobs.get, timeout=0.12)
            self.assertRaises(queue.Empty, jobs.get, False, -1)
            for timeout in (-1, math.nan):
                self.assertRaisesRegex(ValueError, "non-negative", jobs.get, timeout=timeout)
            outcome = self.in_thread(lambda jobs=jobs: jobs.get(timeout=1e100))
            self.finish(self.child(jobs.put, (1, "job")))
            self.eventually(outcome.__len__)
            self.assertEqual(outcome, [(1, "job")])

    def test_join_waits_for_jobs_that_add_more_jobs(self):
        for jobs in self.both():
            finished = self.open(omshm.List)

            def work(jobs=jobs, finished=finished):
                while True:
                    depth, _ = jobs.get()
                    for _ in range(2 * (depth < 8)):
                        jobs.put((depth + 1, None))
                    finished.append(depth)
                    jobs.task_done()

            jobs.join()
            jobs.put((0, None))
            for _ in range(3):
                self.child(work)
            jobs.join()
            self.assertEqual(len(finished), 2**9 - 1)
            self.assertRaisesRegex(ValueError, "too many", jobs.task_done)

    def test_of_racing_calls_of_task_done_only_those_that_are_owed_count(self):
        for jobs in self.both():
            rival = type(jobs)(jobs.name)
            jobs.put((1, "first"))
            jobs.get()

            def got_meanwhile(rival=rival):
                with contextlib.suppress(ValueError):
                    rival.task_done()
                return 1

            with mock.patch.object(jobs, "_got", got_meanwhile):
                self.assertRaisesRegex(ValueError, "too many", jobs.task_done)
            jobs.put((1, "second"))
            jobs.get()
            jobs.task_done()
            jobs.join()

    def test_a_job_that_cannot_be_unpickled_stays(self):
        for jobs in self.both():
            jobs.put((1, Unreadable()))
            jobs.put((1, "readable"))
            self.assertRaises(ZeroDivisionError, jobs.get)
            self.assertEqual((jobs.get(), jobs.qsize()), ((1, "readable"), 1))
            jobs.task_done()
            self.assertRaises(ValueError, jobs.task_done)

    def test_a_job_that_holds_a_descriptor_is_refused(self):
        end, _ = multiprocessing.Pipe()
        for jobs in self.both():
            for job in (end, {"reply": [end]}, types.SimpleNamespace(reply=end), [*range(1000), end]):
                self.assertRaisesRegex(TypeError, "Connection.*file descriptor", jobs.put, (1, job))
            jobs.put((1, io.BytesIO(b"no descriptor")))
            self.assertEqual((jobs.get()[1].read(), jobs.qsize()), (b"no descriptor", 0))

    def test_an_interrupted_get_leaves_the_job_in_its_place(self):
        for jobs, module in zip(self.both(), ("_jobs", "_priority"), strict=True):
            for label in "abc":
                jobs.put((1, label))
            with mock.patch(f"omshm.{module}.decode", side_effect=KeyboardInterrupt):
                self.assertRaises(KeyboardInterrupt, jobs.get)
            self.assertEqual([jobs.get()[1] for _ in range(3)], list("abc"))

    def test_a_typed_object_can_be_pickled_but_none_can_be_copied(self):
        for kind in (omshm.Queue["Job"], omshm.PriorityQueue["Job"], omshm.List["Job"], omshm.Cache[str, "Job"]):
            shared = self.open(kind)
            with pickle.loads(pickle.dumps(shared)) as sent:
                self.assertEqual(repr(sent), repr(shared))
            for make_copy in (copy.copy, copy.deepcopy):
                self.assertRaisesRegex(TypeError, "would share its contents", make_copy, shared)

    @unittest.skipUnless(os.geteuid() == 0, "only root can give a segment away")
    def test_a_strangers_segment_opens_only_if_its_owner_is_named(self):
        for kind in (omshm.Queue, omshm.PriorityQueue, omshm.List, omshm.Cache):
            name = self.open(kind).name
            os.chown(object_path(name), NOBODY, NOBODY)
            self.assertRaisesRegex(PermissionError, "planted", kind, name)
            self.assertRaisesRegex(PermissionError, "planted", kind, name, owner="root")
            self.assertRaisesRegex(ValueError, "no user has that name", kind, name, owner="no such user")
            with kind(name, owner=NOBODY) as shared:
                pickle.loads(pickle.dumps(shared)).close()


class Queue(PackageTest):
    def test_jobs_come_out_in_order_and_as_they_were(self):
        jobs = self.open(omshm.Queue)
        samples = [0, 2**64, -1, False, None, "", b"", b"\x80", b"raw", bytearray(b"a"), {"big": "x" * 10**6}] * 3
        for sample in samples:
            jobs.put_nowait(sample)
        self.assertEqual(jobs.qsize(), len(samples))
        self.assertEqual(repr([jobs.get() for _ in samples]), repr(samples))

    def test_put_blocks_at_maxsize(self):
        jobs = self.open(omshm.Queue, 2)
        jobs.put("a")
        jobs.put("b")
        self.assertTrue(jobs.full() and omshm.Queue(jobs.name).maxsize == 2)
        self.assertRaisesRegex(queue.Full, "maxsize of 2", jobs.put_nowait, "c")
        self.assertRaises(queue.Full, jobs.put, "c", timeout=0.05)
        producer = self.child(jobs.put, "c")
        self.await_sleep(producer.pid)
        self.assertEqual((jobs.qsize(), jobs.get()), (2, "a"))
        self.finish(producer)
        self.assertEqual([jobs.get(), jobs.get()], ["b", "c"])

    def test_a_crowd_passes_every_job_through_a_small_queue(self):
        jobs = self.open(omshm.Queue, 3)

        def produce(producer):
            for number in range(300):
                jobs.put((producer, number))

        producers = [self.child(produce, producer) for producer in range(16)]
        got = [jobs.get() for _ in range(16 * 300)]
        self.finish(*producers)
        self.assertEqual(sorted(got, key=lambda job: job[0]), [(producer, number) for producer in range(16) for number in range(300)])

    def test_a_job_that_can_never_fit_does_not_block(self):
        with omshm.Queue(self.create("--records", "--max-bytes", 128)) as jobs:
            self.assertRaisesRegex(omshm.Error, "never fit", jobs.put, b"x" * 121)
            jobs.put(b"x" * 120)
            self.assertRaisesRegex(queue.Full, "max_bytes", jobs.put, b"x", timeout=0.05)

    def test_task_done_needs_no_room_and_other_updates_leave_join_alone(self):
        with omshm.Queue(self.create("--records", "--max-bytes", 64)) as jobs, omshm.List(jobs.name) as items:
            items[items.append(1)] = 2
            self.assertEqual(jobs.get(), 2)
            jobs.put(b"fills the segment")
            jobs.task_done()
            with jobs.claim():
                self.assertRaises(ValueError, jobs.task_done)
            jobs.join()

    def test_get_passes_over_a_job_that_is_cancelled_under_it(self):
        jobs = self.open(omshm.Queue)
        items = omshm.List(jobs.name)
        first = items.append("cancelled")
        jobs.put(2)
        with mock.patch("omshm._jobs.decode", lambda _: items.remove(first)):
            self.assertEqual(jobs.get(), 2)
        jobs.task_done()
        self.assertRaises(ValueError, jobs.task_done)
        jobs.join()

    def test_a_close_under_get_leaves_no_task_done_owed(self):
        jobs = self.open(omshm.Queue)
        self.addCleanup(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(1e-5)
        for _ in range(100):
            worker, got = omshm.Queue(jobs.name), []
            for number in range(2000 - jobs.qsize()):
                jobs.put(number)
            outcome = self.in_thread(lambda worker=worker, got=got: any(got.append(job) for job in iter(worker.get, None)))
            worker.close()
            self.eventually(outcome.__len__)
            for _ in got:
                jobs.task_done()
            self.assertRaises(ValueError, jobs.task_done)

    def test_a_claim_hides_its_job_until_it_is_done_or_fails(self):
        jobs = self.open(omshm.Queue)
        for job in "abc":
            jobs.put(job)
        with self.assertRaises(KeyError), jobs.claim() as first:
            with jobs.claim() as second:
                self.assertEqual((first, second, jobs.qsize()), ("a", "b", 3))
            raise KeyError
        with jobs.claim() as first, jobs.claim() as second:
            self.assertEqual((first, second), ("a", "c"))
            self.assertRaises(queue.Empty, jobs.claim(timeout=0).__enter__)
        jobs.join()

    def test_a_killed_workers_job_goes_to_one_that_waits(self):
        jobs, started = self.open(omshm.Queue), self.open(omshm.Queue)

        def hang():
            with jobs.claim() as job:
                started.put(job)
                signal.pause()

        jobs.put("job")
        worker = self.child(hang)
        self.assertEqual(started.get(), "job")
        self.assertRaises(queue.Empty, jobs.get, timeout=0.1)
        outcome = self.in_thread(jobs.get)
        self.kill(worker)
        self.eventually(outcome.__len__)
        self.assertEqual(outcome, ["job"])

    def test_a_forked_child_that_leaves_a_claim_leaves_it_alone(self):
        jobs = self.open(omshm.Queue)
        for leave in (sys.exit, int):
            jobs.put("job")
            with contextlib.suppress(SystemExit), jobs.claim():
                if (pid := os.fork()) == 0:
                    leave()
                else:
                    status, length = os.waitpid(pid, 0)[1], jobs.qsize()
                    self.assertRaises(queue.Empty, jobs.get_nowait)
            if pid == 0:
                os._exit(0)
            self.assertEqual((status, length, jobs.qsize()), (0, 1, 0))

    def test_the_shell_shares_jobs_of_bytes_and_can_cancel_one(self):
        with omshm.Queue(self.create("--records")) as jobs:
            self.admin("put", jobs.name, "--key", "report", "from the shell")
            with jobs.claim() as job:
                self.admin("delete", jobs.name, "--key", "report")
            jobs.put(b"from Python")
            self.assertEqual((job, self.admin("work", jobs.name, "--", "cat")), (b"from the shell", "from Python"))
            jobs.join()


class PriorityQueue(PackageTest):
    def drained(self, priorities):
        jobs = self.open(omshm.PriorityQueue)
        pairs = [(priority, {"number": number}) for number, priority in enumerate(priorities)]
        for pair in pairs:
            jobs.put(pair)
        self.assertEqual(jobs.qsize(), len(pairs))
        self.assertEqual(repr([jobs.get() for _ in pairs]), repr(sorted(pairs, key=lambda pair: pair[0])))

    def test_ints_and_floats_come_out_in_order_and_equals_oldest_first(self):
        draw = random.Random(seed())
        sizes = [0, 0.0, 5e-324, 1e-300, True, 2**64, 10**22, 1e300, sys.float_info.max, math.inf]
        sizes += [edge + step for edge in (1, 2**53, 2**62 - 2, 1_800_000_000_000_000_000) for step in (-1, 0, 1, 2)]
        sizes += [math.nextafter(2.0**power, toward) for power in (-399, 0, 52, 53, 62, 399) for toward in (0, 2.0**power, math.inf)]
        sizes += [2.0**power * factor for power in (-400, 400) for factor in (1 - 1e-14, 1, 1 + 1e-14)]
        sizes += [draw.getrandbits(draw.randrange(1, 63)) for _ in range(500)]
        sizes += [struct.unpack("d", struct.pack("Q", draw.randrange(2047 << 52)))[0] for _ in range(500)]
        priorities = [sign * size for size in sizes for sign in (1, -1, 1)]
        draw.shuffle(priorities)
        self.drained(priorities)

    def test_what_cannot_be_ordered_exactly_is_refused(self):
        jobs = self.open(omshm.PriorityQueue)
        for priority in (math.nan, 2**62 + 1, -(2**63) + 1, 10**400):
            self.assertRaisesRegex(ValueError, "NaN, or an int beyond", jobs.put, (priority, None))
        self.assertRaisesRegex(TypeError, "not str", jobs.put, ("1", None))
        for entry in (1, "ab", (1, 2, 3)):
            self.assertRaisesRegex(TypeError, "pairs", jobs.put, entry)
        self.assertTrue(jobs.empty())

    def test_the_stored_ranks_stay_as_they_are(self):
        jobs = self.open(omshm.PriorityQueue)
        for priority in (-1, 0, 2**62, math.inf):
            jobs.put((priority, None))
        ranks = [int(self.admin("queue-pop", jobs.name, "python", "--with-priority").split()[0]) for _ in range(4)]
        self.assertEqual([(rank - 2**63) / 2**52 for rank in ranks], [-477.875, 0, 1552.875, 1968.875])
