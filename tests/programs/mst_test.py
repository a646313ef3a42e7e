"""omshm-mst, against a Kruskal of its own and on the files that people have."""

import random
from fractions import Fraction

from support import DATA, ProgramTest, needs_data, seed


def find(parents, vertex):
    while parents.setdefault(vertex, vertex) != vertex:
        parents[vertex] = parents[parents[vertex]]
        vertex = parents[vertex]
    return vertex


def kruskal(edges):
    parents, forest = {}, []
    for u, v, weight in sorted(edges, key=lambda edge: Fraction(edge[2])):
        if find(parents, u) != find(parents, v):
            parents[find(parents, u)] = find(parents, v)
            forest.append((u, v, weight))
    return forest


def weight_of(forest):
    return sum(Fraction(weight) for _, _, weight in forest)


class Forests(ProgramTest):
    def mst(self, *words, **options):
        output, errors = self.run_program("omshm-mst", *words, **options)
        return [tuple(line.split("\t")) for line in output.splitlines()], errors

    def test_width_1_is_minimal_on_any_number_of_workers(self):
        dice = random.Random(seed())
        for vertices, count, weights in (30, 400, 3), (3000, 3000, 1000), (300, 20000, 10**6):
            edges = [(f"v{dice.randrange(vertices)}", f"v{dice.randrange(vertices)}",
                      str(dice.randrange(-weights, weights) / 8)) for _ in range(count)]
            text = "".join(" ".join(edge) + "\n" for edge in edges).encode()
            minimal = kruskal(edges)
            for workers in 1, 2, 7, 64:
                self.assertEqual(sorted(self.mst("--workers", workers, stdin=text)[0]), sorted(minimal))
            forest, errors = self.mst("--workers", 3, "--width", 8, stdin=text)
            self.assertEqual((len(kruskal(forest)), len(forest)), (len(minimal), len(minimal)))
            self.assertLessEqual(set(forest), set(edges))
            self.assertIn(f"excess weight {float(weight_of(forest) - weight_of(minimal)):.15g} ", errors)

    @needs_data
    def test_the_road_networks_weigh_what_is_published(self):
        for words, weight in [(["cal.cedge"], "307.632079"), (["cal.cedge", "--columns", "2,3,4"], "307.632079"),
                              (["rome99.gr", "--workers", 4], "1215457")]:
            self.assertEqual(weight_of(self.mst(DATA / words[0], *words[1:])[0]), Fraction(weight))

    def test_the_weights_are_found_in_every_format(self):
        for name, text, words in [
            ("plain", "1 2 0.5\n2 3 -4\n1 3 7 # far\n", []),
            ("counted", "3 3\n1 2 0.5\n2 3 -4\n1 3 7\n", []),
            ("networkx", "1 2 {'weight': 0.5}\n2 3 {'a': 1, 'weight': -4, 'b': 2}\n1 3 {'weight': 7}\n", []),
            ("konect", "% sym posweighted\n1 2 0.5 99\n2 3 -4 98\n1 3 7 97\n", []),
            ("a.csv", "cost,source,target,year\n0.5,1,2,9\n-4,2,3,9\n7,1,3,9\n", []),
            ("b.csv", ",u,v,km\n0,1,2,0.5\n1,2,3,-4\n2,1,3,7\n", []),
            ("c.csv", "from;to;weight\r\n1;2;0,5\r\n2;3;\u22124\r\n1;3;7,125\r\n", []),
            ("d.csv", "u,v,x,y\n1,2,9,0.5\n2,3,9,-4\n1,3,0,7\n", ["--columns", "u,v,y"]),
            ("a.gr", "p sp 3 4\na 1 2 9\na 1 2 0.5\na 2 3 -4\na 1 3 7\n", []),
            ("a.mtx", "%%MatrixMarket matrix coordinate real general\n3 3 3\n1 2 0.5\n2 3 -4\n1 3 7e0\n", []),
            ("a.metis", "3 3 1\n2 0.5 3 7\n1 0.5 3 -4\n1 7 2 -4\n", []),
        ]:
            with self.subTest(name):
                (self.folder / name).write_text(text, encoding="utf-8", newline="")
                self.assertEqual(self.mst(self.folder / name, *words)[0], [("1", "2", "0.5"), ("2", "3", "-4")])

    def test_a_doubtful_weight_is_named_and_nothing_is_printed(self):
        for text, message in [
            ("a b 1\nb c\n", "line 2: 'b c' has no weight"),
            ("a b 1\nb c nan\n", "line 2: the weight 'nan' is not a number"),
            ("a b 1\nb c 1e999\n", "is too large"),
            ("u,v,weight\na,b,1\nb,c,\n", "line 3: 'b,c,' has no weight"),
            ('u,v,weight\na,b,"1,500"\n', "thousands separators"),
            ("u;v;weight\na;b;1,5\nb;c;1.500\n", "may mark thousands"),
            ("a b 1 5\nb c 2 6\n", "give --columns U,V,WEIGHT"),
            ("p edge 2 1\ne 1 2\n", "has no weight"),
        ]:
            with self.subTest(text):
                self.refused(1, message, program="omshm-mst", stdin=text.encode())
        self.refused(1, "has no weights", "--format", "tsort", program="omshm-mst", stdin=b"a b\n")
        self.refused(2, "--width", "--width", 0, program="omshm-mst")

    def test_a_first_edge_is_not_taken_for_a_count_of_the_others(self):
        text = "12 1 10\n" + "".join(f"{vertex} {vertex + 1} 1\n" for vertex in range(1, 11))
        self.assertIn(("12", "1", "10"), self.mst(stdin=text.encode())[0])

    def test_no_edges_give_no_forest(self):
        self.assertEqual([self.mst(stdin=text)[0] for text in (b"", b"a a 1\n")], [[], []])
