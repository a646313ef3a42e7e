"""omshm-bench on small lists. Nothing here asserts a speed."""

import json
import shutil
import signal
import subprocess
import unittest
from pathlib import Path

from support import SOURCE, ProgramTest


class Bench(ProgramTest):
    def bench(self, *words, **options):
        path = self.folder / "results.json"
        self.run_program("omshm-bench", *words, "--json", path, **options)
        return json.loads(path.read_text())

    def test_paper_fills_every_cell(self):
        results = self.bench("paper", "--items", "5k", "--runs", 1, "--workers", "1,3")
        cells = {(row["case"], row["experiment"], row["workers"]) for row in results["paper"]
                 if row["ns"] > 0}
        self.assertLessEqual({(case, experiment, workers) for case in ("No", "Few", "Many", "Max")
                              for experiment in ("Insert", "Order", "Delete", "Mixed")
                              for workers in (1, 3)}, cells)

    def test_the_peers_times_become_ratios(self):
        peer = self.folder / "peer"
        peer.write_text('#!/bin/sh\n[ "$*" = "-I5000 -w2 -t21" ] || exit 1\n' + "".join(
            f"echo 'Test{name} costs(ms): {ms}'\n"
            for name, ms in [("Insert", 1), ("Order", 2), ("Delete", 3), ("Mixed", 4)]))
        peer.chmod(0o700)
        words = ["paper", "--items", "5k", "--runs", 1, "--workers", 2, "--case", "few", "--peer"]
        results = self.bench(*words, peer)
        self.assertEqual([row["peer_ns"] for row in results["paper"]], [200, 400, 600, 800])
        for row in results["paper"] + results["batches"]:
            self.assertAlmostEqual(row["ratio"], row["peer_ns"] / row["ns"], delta=row["ratio"] / 50 + 0.01)
        self.assertIn("printed no", self.run_program("omshm-bench", *words, "true", status=1)[1])

    def test_the_peer_gets_the_same_kind_of_pages(self):
        peer = self.folder / "peer"
        peer.write_text('#!/bin/sh\nfor name in Insert Order Delete Mixed; do\n'
                        'echo "Test$name costs(ms): 1${GLIBC_TUNABLES#glibc.malloc.hugetlb=}"; done\n')
        peer.chmod(0o700)
        words = ["paper", "--items", "5k", "--runs", 1, "--workers", 1, "--case", "max", "--peer", peer]
        self.assertEqual(self.bench(*words)["paper"][0]["peer_ns"], 2000)
        self.assertEqual(self.bench(*words, "--huge")["paper"][0]["peer_ns"], 2200)

    def test_everyday_calls_are_timed(self):
        words = ["everyday", "--items", "3k", "--runs", 1]
        self.assertEqual(sum(row["ns"] > 0 for row in self.bench(*words)["everyday"]), 26)
        self.assertEqual([row["call"] for row in self.bench(*words, "--call", "_many", "--capacity", 16)["everyday"]],
                         ["move_many", "pop_many"])
        self.refused(2, "names no row", *words, "--call", "sort", program="omshm-bench")

    def test_values_are_handed_over_through_each_channel(self):
        rows = {row["channel"]: row for row in self.bench("handover", "--items", "5k", "--runs", 1)["handover"]}
        for channel in ("omshm", "pipe", "ring under a mutex"):
            self.assertTrue(rows[channel]["batched_million_s"] > 0 < rows[channel]["waking_us"], rows)
        self.assertIn("POSIX message queue", rows)

    def test_inserts_write_few_labels(self):
        writes = {row["case"]: row["per_insert"] for row in self.bench("labels", "--items", "200k")["labels"]}
        self.assertTrue(1 <= writes["Max"] <= 4 and 1 <= writes["Append"] <= 2, writes)

    def test_trees_are_weighed_against_the_flat_list(self):
        rows = self.bench("shapes", "--items", "30k", "--runs", 1)["shapes"]
        self.assertEqual({row["shape"].split(":")[0] for row in rows}, {"flat", "uniform", "exponential", "hybrid"})
        for row in rows[1:]:
            self.assertTrue(row["levels"] > 0 < row["longest_us"] and row["root_percent"] < rows[0]["root_percent"], row)
        self.assertLess(min(row["most_labels"] for row in rows), rows[0]["most_labels"])
        if shutil.which("gnuplot"):
            self.run_program(SOURCE / "tools/bench/charts.py", self.folder, self.folder / "results.json")
            self.assertIn(">hybrid:65536:4<", (self.folder / "shapes.svg").read_text())
        results = self.bench("tree", "--items", "2k", "--runs", 1, "--case", "No", "--tree", "hybrid:16")
        self.assertEqual(len([row for row in results["tree"] if row["ns"] > 0 < row["flat_ns"]]), 8)
        holds = {(row["shape"], row["lock"]): row["inserts_a_hold"] for row in self.bench("locks", "--items", "50k")["locks"]}
        self.assertTrue(15 < holds["flat", "root"] < 40 and 15 < holds["uniform", "node"] < 40, holds)
        errors = self.run_program("omshm-bench", "labels", "--items", "1k", "--tree", "uniform:1", status=2)[1]
        self.assertIn("from 2 to", errors)

    def test_a_thinned_and_refilled_segment_keeps_its_size(self):
        refilled = self.bench("space", "--items", "1M")["space"][-1]
        self.assertEqual((refilled["items"], refilled["capacity"]), (1000000, 1000000))
        self.assertLessEqual(refilled["bytes_per_item"], 40)

    def test_a_trace_is_reported_under_its_whole_name_as_text(self):
        names = {"a\x1b.trace": "a\\x1b.trace", "latin-\udce9": "latin-\\xe9",
                 "the-same-beginning-é-1.trace": "the-same-beginning-é-1.trace",
                 "the-same-beginning-é-2.trace": "the-same-beginning-é-2.trace"}
        for name in names:
            (self.folder / name).write_text("0 0 616263\n1 1 -\n2 0 64\n")
        rows = self.bench("traces", *(self.folder / name for name in names))["traces"]
        self.assertEqual([(row["trace"], row["calls"]) for row in rows], [(shown, 5) for shown in names.values()])

    def test_the_columns_stay_in_line_after_an_escaped_name(self):
        traces = [self.folder / "a", self.folder / ("\x1b" * 5)]
        for trace in traces:
            trace.write_text("0 0 616263\n")
        table = self.run_program("omshm-bench", "traces", *traces)[0].splitlines()[-3:]
        self.assertEqual([line[:22] for line in table], [f"{first:22}" for first in ("trace", "a", "\\x1b" * 5)])
        self.assertEqual([line[22:31].lstrip() for line in table], ["calls", "3", "3"])

    def test_every_other_experiment_reports(self):
        for command, rows, *words in [("strong", 10, "--case", "No", "--workers", "1,2"),
                                      ("weak", 15, "--case", "Max"), ("stability", 4),
                                      ("hotspot", 3), ("recovery", 4), ("snapshot", 1)]:
            with self.subTest(command):
                self.assertEqual(len(self.bench(command, "--items", "2k", "--runs", 1, *words)[command]), rows)
        growth = self.bench("growth", "--items", "20k", "--daemon", self.path_of("omshmd"))["growth"]
        self.assertEqual([row["case"] for row in growth], ["Alone", "Daemon"])
        self.assertEqual([row["call"] for row in self.bench("growth", "--items", "20k", "--records")["growth"]], ["Put"])
        for row in self.bench("latency", "--items", "2k")["latency"]:
            self.assertTrue(row["median_ns"] <= row["p99.9_ns"] <= row["worst_ns"] > 0, row)

    def test_bursts_and_pauses_are_measured_beside_redis(self):
        with_redis = shutil.which("redis-server") and "hiredis" in subprocess.check_output(["ldd", self.path_of("omshm-bench")], text=True)
        redis = ["--redis", "redis-server"] if with_redis else []
        holders = ["List", "Records"] + ["Redis"] * bool(with_redis)
        bursts = self.bench("burst", "--items", "20k", "--seconds", 1, *redis)["burst"]
        self.assertEqual([row["holder"] for row in bursts], holders)
        self.assertTrue(all(row["full"] > 25 for row in bursts))
        pauses = self.bench("pause", "--items", "20k", "--runs", 1, *redis)["pause"]
        self.assertEqual([row["holder"] for row in pauses if row["call"] == "Save" and row["pause_ms"] > 0], holders)

    def test_a_sorted_list_is_timed_beside_a_tree(self):
        results = self.bench("sorted", "--items", "5k", "--runs", 2)
        self.assertEqual([row["call"] for row in results["sorted"] if row["ns"] > 0], ["Insert", "Rank", "N-th"])

    def test_timers_and_expiry_are_timed(self):
        rows = self.bench("timers", "--items", "5k", "--runs", 2)["timers"]
        self.assertEqual([row["call"] for row in rows if row["ns"] > 0 < row["plain_ns"]],
                         ["Schedule", "Reschedule", "Cancel", "Claim and finish"])
        results = self.bench("expiry", "--items", "5k", "--runs", 1)
        self.assertEqual([row["expiring_ns"] > 0 for row in results["expiry"]], [True] * 3)

    def test_a_trace_is_replayed_by_position_beside_a_peer(self):
        trace, peer = self.folder / "trace", self.folder / "peer"
        trace.write_text("0 0 616263\n1 2 64\n0 0 65\n")
        peer.write_text('#!/bin/sh\nwc -l <"$1"\n')
        peer.chmod(0o755)
        [row] = self.bench("traces", trace, "--runs", 1, "--peer", peer)["traces"]
        self.assertEqual((row["calls"], row["peer_ms"]), (7, 3))
        self.assertIn("did not print the milliseconds", self.run_program("omshm-bench", "traces", trace, "--peer", "true", status=1)[1])

    def test_crowds_and_consumers_report(self):
        words = ["--workers", "2,40", "--ms", 50, "--runs", 1]
        rows = self.bench("crowd", *words)["crowd"]
        self.assertEqual([(row["processors"], row["workers"]) for row in rows],
                         [("One", 2), ("One", 40), ("All", 2), ("All", 40)])
        self.assertTrue(all(row["million_jobs_s"] >= 0 and row["least_share"] <= 1 for row in rows), rows)
        rows = self.bench("consumers", *words)["consumers"]
        self.assertEqual([row["workers"] for row in rows if row["handover_us"] > 0 < row["processor_us"]], [2, 40])

    def test_records_are_timed_beside_other_stores(self):
        results = self.bench("records", "--items", "2k", "--runs", 1)
        self.assertEqual([row["store"] for row in results["records"] if row["get_ns"] > 0][:2],
                         ["omshm", "omshm with OMSHM_TOUCH"])
        self.refused(1, "cannot load the peer", "records", "--peer", self.folder / "none.so", program="omshm-bench")
        self.assertEqual([row["behind"] for row in self.bench("claims", "--runs", 1)["claims"] if row["take_ns"] > 0],
                         ["no claim", "10,000 claims", "1,000,000 claims"])

    def test_a_cache_stays_full_while_its_sizes_shift(self):
        self.assertEqual([row["least_percent_full"] >= 70 for row in self.bench("shift")["shift"]], [True] * 3)

    @unittest.skipUnless(shutil.which("gnuplot"), "the charts need gnuplot")
    def test_charts_are_drawn_from_the_json(self):
        for command in ("strong", "weak", "stability"):
            self.bench(command, "--items", "1k", "--runs", 2, "--case", "Max")
            self.run_program(SOURCE / "tools/bench/charts.py", self.folder, self.folder / "results.json")
            self.assertIn(">Mixed<", (self.folder / f"{command}.svg").read_text())

    def test_lmdb_does_the_same_work(self):
        done = subprocess.run([self.path_of("omshm-bench"), "lmdb", "--items", "2k"], capture_output=True, text=True, check=False)
        if "this build has no LMDB" in done.stderr:
            self.skipTest("built without LMDB")
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertRegex(done.stdout, r"Insert +2000 .*\nOrder +2000 .*\nDelete +2000 ")

    def test_workers_fill_one_numa_node_before_the_next(self):
        machine = "node:2 core:2 pu:2(indexes=0,4,2,6,1,5,3,7)"
        results = self.bench("space", "--items", "1k", env={"HWLOC_SYNTHETIC": machine})
        self.assertEqual(results["machine"]["placement"], [0, 2, 1, 3, 4, 6, 5, 7])

    def test_the_queues_experiments_fill_their_tables(self):
        self.assertEqual([row["width"] for row in self.bench("hold", "--items", "2k", "--runs", 1)["hold"]
                          if row["call_ns"] > 0 and row["call_2_ns"] > 0], [1, 1, 8])
        for row in self.bench("ranks", "--items", "5k")["ranks"][:5]:
            self.assertTrue(row["mean_late"] < row["width"] and (row["mean_late"] > 0) == (row["width"] > 2), row)
        self.assertEqual(len(self.bench("merges", "--queues", 300, "--each", 40)["merges"]), 8)
        self.assertEqual([row["excess_percent"] > 0 for row in self.bench("mst", "--edges", "20k", "--runs", 1)["mst"]
                          if row["width"] != 2], [False, True, True] * 2)

    def test_the_combining_experiments_fill_their_tables(self):
        small = ["--items", "2k", "--calls", "2k", "--workers", "1,3", "--runs", 1]
        graphs = self.bench("connected", *small)
        for column in "mutex_ns", "rwlock_ns", "flat_ns", "omshm_ns":
            self.assertEqual([sum(row[column] > 0 for row in graphs[table]) for table in ("tree", "trees", "counter")],
                             [6, 6, 4], column)
        self.assertEqual(sum(row["combining_ns"] > 0 for row in self.bench("heaps", *small)["heaps"]), 8)
        batches = self.bench("batches", "--items", "20k", "--runs", 1)["batches"]
        self.assertEqual([row["batch"] for row in batches], [2, 4, 8, 16, 32, 64] * 3)
        self.assertTrue(all(row["critical_path"] < row["steps"] for row in batches if row["batch"] == 64), batches)

    def test_bad_options_fail_before_the_work(self):
        self.refused(2, "--workers", "paper", "--workers", "1,,2", program="omshm-bench")
        self.refused(2, "--case", "paper", "--case", "Some", program="omshm-bench")
        self.refused(1, "cannot write", "paper", "--json", self.folder / "no/such",
                     program="omshm-bench")

    def test_an_interrupted_run_leaves_no_segment(self):
        bench = self.start("omshm-bench", "paper", "--items", "500k", "--runs", 100)

        def segments():
            return list(Path("/dev/shm").glob(f"omshm.bench.{bench.pid}.*"))

        self.eventually(segments)
        bench.terminate()
        self.assertEqual(bench.wait(), -signal.SIGTERM)
        self.assertEqual(segments(), [])
