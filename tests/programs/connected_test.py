"""omshm-connected, against a search from scratch."""

import random

from support import ProgramTest, seed


def answers(lines):
    neighbours, output = {}, []
    for sign, u, v in lines:
        if sign == "?":
            seen, stack = {u}, [u]
            while stack:
                fresh = neighbours.get(stack.pop(), set()) - seen
                seen |= fresh
                stack += fresh
            output.append("yes" if v in seen else "no")
        else:
            for a, b in (u, v), (v, u):
                (set.add if sign == "+" else set.discard)(neighbours.setdefault(a, set()), b)
    return output


def script(dice, vertices, edges, run):
    """About half of the edges are there at any time."""
    pool = [(dice.randrange(vertices), dice.randrange(vertices)) for _ in range(edges)]
    lines = []
    while len(lines) < 12000:
        lines += [(dice.choice("+-"), *dice.sample(dice.choice(pool), 2)) for _ in range(dice.randrange(2 * run + 1))]
        lines += [("?", dice.randrange(vertices), dice.randrange(vertices)) for _ in range(dice.randrange(run + 1))]
    return lines


def text_of(lines):
    return "".join(f"{sign} {u} {v}\n" for sign, u, v in lines).encode()


class Connected(ProgramTest):
    def connected(self, text, *words):
        return self.run_program("omshm-connected", *words, stdin=text)[0].split()

    def test_the_answers_are_those_of_a_search_on_any_number_of_workers(self):
        dice = random.Random(seed())
        for vertices, edges, run in (6, 12, 2), (40, 90, 3), (300, 700, 20), (200, 900, 600):
            lines = script(dice, vertices, edges, run)
            expected = answers(lines)
            self.assertEqual(set(expected), {"yes", "no"})
            for workers in 1, 5:
                self.assertEqual(self.connected(text_of(lines), "--workers", workers), expected)

    def test_a_bridge_between_dense_halves_does_not_search_them_each_time(self):
        size = 20000
        lines = [("+", half + i, half + (i + step) % size) for half in (0, size) for i in range(size) for step in (1, 7, 100)]
        lines += [("+", 5, size), ("?", 0, size + 1), ("-", 5, size), ("?", 0, size + 1)] * 100000
        self.assertEqual(self.connected(text_of(lines)), ["yes", "no"] * 100000)

    def test_vertices_are_any_words_and_idle_lines_are_counted(self):
        text = "\ufeff# a comment\r\n+ Zoë\t007\r\n\r\n + 007  Zoë # again\n? Zoë 7\n? 007 Zoë\n- a b\n? x x".encode()
        output, errors = self.run_program("omshm-connected", stdin=text)
        self.assertEqual(output, "no\nyes\nyes\n")
        self.assertIn("there already, or were loops: 1", errors)
        self.assertIn("were not there: 1", errors)
        self.assertEqual(self.connected(b""), [])

    def test_a_bad_line_is_named_and_nothing_is_answered(self):
        for line in "+ a", "+ a b c", "* a b", "+a b", "a b", "+,a,b", "+ a \x1b[2J":
            self.refused(1, "line 3", program="omshm-connected", stdin=f"+ a b\n? a b\n{line}\n".encode())
