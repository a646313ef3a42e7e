"""omshm-toposort and omshm-kcore, and the edge lists that they read."""

import os
import random
import re
import signal
import subprocess
from pathlib import Path

from support import DATA, ProgramTest, needs_data, seed

SEED = seed()


def text_of(edges):
    return "".join(f"{u} {v}\n" for u, v in edges).encode()


def edges_in(path):
    return [tuple(line.split()) for line in path.read_text().splitlines() if line[:1].isdigit()]


def peel(vertices, edges):
    neighbours = {vertex: set() for vertex in vertices}
    for u, v in edges:
        if u != v:
            neighbours[u].add(v)
            neighbours[v].add(u)
    cores, core = {}, 0
    while neighbours:
        low = [vertex for vertex, others in neighbours.items() if len(others) <= core]
        core += not low
        for vertex in low:
            cores[vertex] = core
            for other in neighbours.pop(vertex):
                neighbours[other].discard(vertex)
    return cores


def reaches(successors, start, goal):
    seen, stack = {start}, [start]
    while stack:
        fresh = successors.get(stack.pop(), set()) - seen
        seen |= fresh
        stack += fresh
    return goal in seen


class GraphTest(ProgramTest):
    def setUp(self):
        super().setUp()
        self.random = random.Random(SEED)

    def cores(self, *words, **options):
        output, self.errors = self.run_program("omshm-kcore", *words, **options)
        return {vertex: int(core) for vertex, core in (line.split("\t") for line in output.splitlines())}

    def random_edges(self, vertices, count):
        return [(f"v{self.random.randrange(vertices)}", f"v{self.random.randrange(vertices)}") for _ in range(count)]


class Cores(GraphTest):
    @needs_data
    def test_real_graphs_give_the_known_cores(self):
        for graph in ("facebook_combined", "ca-GrQc"):
            for workers in (1, 3):
                output, _ = self.run_program("omshm-kcore", "--workers", workers, DATA / f"{graph}.txt")
                self.assertEqual(output, (DATA / f"{graph}.cores").read_text())

    def assert_removals_agree(self, edges, workers):
        gone = self.random.sample(edges, self.random.randrange(len(edges)))
        (self.folder / "gone").write_bytes(text_of([(v, u) for u, v in gone] + [("no", "such")]))
        left = {frozenset(edge) for edge in edges} - {frozenset(edge) for edge in gone}
        self.assertEqual(self.cores("--workers", workers, "--skip", 0, "--remove", self.folder / "gone", stdin=text_of(edges)),
                         peel({vertex for edge in edges for vertex in edge}, [edge for edge in left if len(edge) == 2]))

    @needs_data
    def test_real_graphs_after_random_removals(self):
        for graph, workers in (("facebook_combined", 2), ("ca-GrQc", 1)):
            edges = edges_in(DATA / f"{graph}.txt")
            self.random.shuffle(edges)
            self.assert_removals_agree(edges, workers)

    def test_random_graphs_after_random_removals(self):
        for run in range(60):
            self.assert_removals_agree(self.random_edges(self.random.randrange(3, 120), self.random.randrange(5, 900)), 1 + run % 3)

    def test_updates_start_from_a_base(self):
        for run in range(30):
            edges = self.random_edges(self.random.randrange(3, 120), self.random.randrange(5, 900))
            cut = self.random.randrange(len(edges) + 1)
            gone = self.random.sample(edges, len(edges) // 3)
            (self.folder / "base").write_bytes(text_of(edges[:cut]))
            (self.folder / "gone").write_bytes(text_of(gone))
            base, added, removed = ({frozenset(edge) for edge in part if edge[0] != edge[1]}
                                    for part in (edges[:cut], edges[cut:], gone))
            cores = self.cores("--workers", 1 + run % 3, "--skip", 0, "--base", self.folder / "base",
                               "--remove", self.folder / "gone", stdin=text_of(edges[cut:]))
            self.assertEqual(cores, peel({vertex for edge in edges for vertex in edge}, list((base | added) - removed)))
            self.assertIn(f" {len(added - base) + len(removed)} edge updates", self.errors)
        self.refused(2, "standard input", "--base", "-", program="omshm-kcore")

    def test_a_hub_loses_its_edges_and_keeps_the_others(self):
        edges = [(hub, f"v{i}") for i in range(20000) for hub in ("a", "b")]
        self.assert_removals_agree(edges, 1)

    def test_searches_cost_no_more_for_each_edge_as_a_random_graph_grows(self):
        visits = []
        for count in (10000, 100000):
            self.cores(stdin=text_of(self.random_edges(count // 10, count)))
            visits.append(int(re.search(r"visited (\d+) neighbours", self.errors)[1]) / count)
        self.assertTrue(0 < visits[1] < 2 * visits[0], visits)


class Toposort(GraphTest):
    def assert_forward(self, output, edges, vertices):
        place = {vertex: rank for rank, vertex in enumerate(output.splitlines())}
        self.assertCountEqual(output.splitlines(), vertices)
        self.assertEqual([(u, v) for u, v in edges if place[u] >= place[v]], [])

    @needs_data
    def test_the_shuffled_dag_comes_out_forward(self):
        edges = edges_in(DATA / "go_sub_6793.edges")
        for workers in (1, 4):
            self.random.shuffle(edges)
            output, errors = self.run_program("omshm-toposort", "--workers", workers, stdin=text_of(edges))
            self.assert_forward(output, edges, {vertex for edge in edges for vertex in edge})
            self.assertRegex(errors, r"13361 edge updates.* \d+ Order, 6793 insert, \d+ move")

    def test_a_message_quotes_a_vertex_that_ends_in_a_blank(self):
        _, errors = self.run_program("omshm-toposort", "--format", "csv", stdin=b'source,target\n"a ",b\nb,"a "\n', status=1)
        self.assertIn('the edge b -> "a " would close a cycle', errors)

    def test_exactly_the_edges_that_close_a_cycle_are_left_out(self):
        for _ in range(30):
            edges = list(dict.fromkeys(self.random_edges(40, 120) + [("v0", "v0")]))
            successors, kept, closing = {}, [], []
            for u, v in edges:
                (closing if reaches(successors, v, u) else kept).append((u, v))
                if kept[-1:] == [(u, v)]:
                    successors.setdefault(u, set()).add(v)
            output, errors = self.run_program("omshm-toposort", stdin=text_of(edges), status=1)
            self.assert_forward(output, kept, {vertex for edge in edges for vertex in edge})
            self.assertEqual([line.split(": ")[2] for line in errors.splitlines() if "cycle" in line],
                             [f"the edge {u} -> {v} would close a cycle, and is left out" for u, v in closing])


class Workers(GraphTest):
    def test_a_workers_death_ends_the_run_with_an_error(self):
        path = self.folder / "edges"
        path.write_bytes(text_of(sorted(edge) for edge in self.random_edges(20000, 400000) if edge[0] != edge[1]))
        for program in ("omshm-kcore", "omshm-toposort"):
            run = self.start(program, "--workers", 3, path, stderr=subprocess.PIPE)
            children = Path(f"/proc/{run.pid}/task/{run.pid}/children")
            if not children.exists():
                self.skipTest("this kernel does not list a process's children")
            while not children.read_text():
                self.assertIsNone(run.poll())
            os.kill(int(children.read_text().split()[0]), signal.SIGKILL)
            output, errors = run.communicate()
            self.assertEqual((run.returncode, output), (1, ""))
            self.assertIn("worker 1 has died", errors)

    def test_workers_need_no_proc_and_leave_no_segment(self):
        script = """mount -t tmpfs none /proc && mount -t tmpfs none /dev/shm || exit
            printf 'b c\\na b\\n' | setpriv --bounding-set=-dac_read_search "$1" --workers 2 && ls -A /dev/shm"""
        if "libasan" in subprocess.run(["ldd", self.path_of("omshm-toposort")], capture_output=True, text=True, check=False).stdout:
            self.skipTest("the sanitizers need /proc")
        self.assertEqual(self.run_isolated(script, self.path_of("omshm-toposort"))[0], "a\nb\nc\n")


class Reader(GraphTest):
    TRIANGLE_AND_TAIL = {"1": 2, "2": 2, "3": 2, "4": 1}

    def test_files_as_they_are_found(self):
        plain = "1 2\n2 3\n3 1\n3 4\n"
        for content, said in [
                (plain.encode("utf-16"), ""), (plain.replace("\n", "\r\n").encode("utf-8-sig"), ""),
                (b"1\t\t2\n2,3\n 3 ; 1 \n\n3   4", ""), (b'"1","2"\n"2","3"\n\'3\' \'1\'\n3,4,\n', ""),
                (b"# a\n% b\n" + plain.encode(), "comment lines skipped: 2"),
                (b"My little graph\n4\n" + plain.encode(), "line 2: skipped as a count"),
                (b"Friends network\n" + plain.encode(), "line 1: skipped as a title"),
                (b"%%MatrixMarket\n5 5 4\n" + plain.encode(), "line 2: skipped as a count"),
                (b"Source,Target,Type\n1,2,x\n2,3,y\n3,1,z\n3,4,\n", "line 1: skipped as a header"),
                (b"id,to,from\n7,2,1\n8,3,2\n9,1,3\n10,4,3\n", "header"),
                (b",u,v\n0,1,2\n1,2,3\n2,3,1\n3,3,4\n", "header"), (plain.replace(" ", " -> ").encode(), ""),
                (b"left;right;w\n1;2;0,5\n2;3;1\n3;1;-2\n3;4;1e-3\n", "ignored: 4"),
                (b"1 2 0,5\n2 3 {'weight': 2}\n3 1 1.5 1700000000\n3 4\n", "ignored: 3"),
                (plain.encode() + b"2 1\n1 2\n", "repeated edges skipped: 2"),
                (plain.encode() + b"4 4\n", "self-loops skipped: 1")]:
            with self.subTest(content):
                self.assertEqual(self.cores(stdin=content), self.TRIANGLE_AND_TAIL)
                self.assertIn(said, self.errors)

    def test_any_token_is_a_vertex(self):
        self.assertEqual(self.cores(stdin='New York,Zürich\n"a, ""b""",Zürich\nO\'Hare,C#\n007,7\n'.encode("utf-16")),
                         dict.fromkeys(["New York", "Zürich", 'a, "b"', "O'Hare", "C#", "007", "7"], 1))
        self.assertEqual(self.cores(stdin=b"from,to\na,b &amp; c\n"), {"a": 1, "b &amp; c": 1})
        self.assertEqual(self.cores(stdin=b"u v\nv w\nw u\n"), dict.fromkeys("uvw", 2))
        self.assertEqual(self.cores(stdin=b"a b\nc d\ne f\n"), dict.fromkeys("abcdef", 1))
        self.assertIn("if it is a header, give --skip 1", self.errors)
        self.assertEqual(self.cores(stdin=b"task,depends_on\na,b\nb,c\n"), dict.fromkeys("abc", 1))
        self.assertEqual(self.cores(stdin=b"5 2\n2 3\n3 4\n"), dict.fromkeys("2345", 1))
        self.assertEqual(self.cores(stdin=b""), {})

    def test_a_count_line_is_told_from_an_edge_or_the_doubt_is_said(self):
        path = text_of((i, i + 1) for i in range(1, 12))
        self.assertEqual(set(self.cores(stdin=b"12 11\n" + path).values()), {1})
        self.assertIn("skipped as a count", self.errors)
        self.assertEqual(self.cores(stdin=b"3 2\n1 2\n1 3\n"), dict.fromkeys("123", 2))
        self.assertIn("give --skip 1", self.errors)
        self.assertEqual(self.cores("--skip", 1, stdin=b"3 2\n1 2\n1 3\n"), dict.fromkeys("123", 1))

    def test_a_line_that_cannot_be_read_is_named(self):
        for line, message in [(b"5", "two vertices"), (b"a b c", "more than two"), (b",5", "empty vertex"),
                              (b'"a b', "quote"), (b"a\x1b[2J b", r"a\x1b[2J"), (b"al,Room 5", "mixes separators"),
                              (b"3\t4,000", "mixes separators")]:
            for program in ("omshm-kcore", "omshm-toposort"):
                with self.subTest(line):
                    _, errors = self.run_program(program, stdin=b"1 2\r\n2 3\r\n" + line + b"\r\n3 4\r\n", status=1)
                    self.assertRegex(errors, "^[^\n]*line 3: ")
                    self.assertIn(message, errors)
