"""omshm-races, against plain reachability."""

import random

from support import SOURCE, ProgramTest, seed

LOGS = SOURCE / "examples/races"


def racing_pairs(lines):
    """All pairs of lines that race, by location. Each line's ancestors are the bits of a number."""
    before, children, stack, accesses, pairs = 0, 0, [], {}, {}
    for number, line in enumerate(lines, 1):
        action, *location = line.split()
        if action == "spawn":
            stack.append((before, children))
            children = 0
        elif action == "return":
            done = before | children
            before, children = stack.pop()
            children |= done
        elif action == "sync":
            before |= children
        else:
            earlier = accesses.setdefault(location[0], [])
            for other, its_action in earlier:
                if not before >> other & 1 and "write" in (action, its_action):
                    pairs.setdefault(location[0], set()).add((other, number))
            earlier.append((number, action))
            before |= 1 << number
    return pairs


def program(dice, length, locations, nesting):
    """Locations come and go, so that many have several accesses and no race."""
    lines, depth = [], 0
    while len(lines) < length:
        action = dice.choices(["spawn", "return", "sync", "read", "write"], [nesting, 2 * (depth > 0), 1.5, 6, 1])[0]
        depth += (action == "spawn") - (action == "return")
        place = len(lines) // 40 * locations // 2 + dice.randrange(locations)
        lines.append(f"{action} x{place}" if action in ("read", "write") else action)
    return lines + ["return"] * depth


class Detector(ProgramTest):
    def races(self, lines, *words, status=1):
        output = self.run_program("omshm-races", *words, stdin="\n".join(lines).encode(), status=status)[0]
        return [(name, int(first), int(second)) for name, first, second in (row.split("\t") for row in output.splitlines())]

    def test_it_reports_the_locations_that_race_and_no_other_on_any_number_of_workers(self):
        dice = random.Random(seed())
        racy = clean = 0
        for length in [5, 12, 30, 80, 200] * 8 + [3000] * 6 + [30000]:
            lines = program(dice, length, dice.choice([2, 6, 20]), dice.choice([1, 2, 2.1, 4]))
            pairs = racing_pairs(lines)
            found = self.races(lines, status=int(bool(pairs)))
            self.assertCountEqual([name for name, *_ in found], pairs)
            for name, first, second in found:
                self.assertIn((first, second), pairs[name])
                self.assertEqual(second, min(later for _, later in pairs[name]))
            for workers in 2, 7:
                self.assertEqual(self.races(lines, "--workers", workers, status=int(bool(pairs))), found)
            racy += len(pairs)
            clean += len({line.split()[1] for line in lines if line.startswith("write")}) - len(pairs)
        self.assertGreater(min(racy, clean), 100)

    def test_a_write_races_with_any_one_of_many_parallel_reads(self):
        readers = ["spawn", "read x", "return"] * 3
        for workers in 1, 3:
            for lines in (["spawn", "read x", "return", "spawn", *readers, "sync", "write x", "return"],
                          ["spawn", *readers, "sync", "write x", "return", "read x"]):
                found = self.races(lines, "--workers", workers)
                self.assertEqual({"x": {found[0][1:]}}, racing_pairs(lines))
            self.assertEqual(self.races([*readers, "sync", "write x"], "--workers", workers, status=0), [])

    def test_the_shipped_logs_are_the_sorts_and_only_the_forgotten_sync_races(self):
        for name, words in ("mergesort.txt", []), ("mergesort-forgets-sync.txt", ["--forget-sync"]):
            text = (LOGS / name).read_text()
            self.assertEqual(self.run_program("omshm-mergesort", *words)[0], text)
            found = self.races([], LOGS / name, status=len(words))
            self.assertCountEqual([name for name, *_ in found], racing_pairs(text.splitlines()))
            self.assertEqual(len(found), 16 * len(words))

    def test_deep_nesting_and_wide_loops_finish(self):
        size = 100000
        deep = ["spawn", "read shared"] * size + ["write inner"] + ["return", "write shared"] * size
        wide = ["spawn", "read shared", "return"] * size + ["write shared"]
        for workers in 1, 4:
            self.assertEqual(self.races(deep, "--workers", workers), [("shared", 2 * size, 2 * size + 3)])
            self.assertEqual(self.races(wide, "--workers", workers), [("shared", 2, 3 * size + 1)])

    def test_locations_are_any_words_and_lines_count_as_in_the_file(self):
        lines = ["\ufeff# a comment\r", "spawn\r", "", "\twrite  Zoë # here", "write 007", "return", "read 7", "read Zoë"]
        self.assertEqual(self.races(lines), [("Zoë", 4, 8)])
        self.assertEqual(self.races([], status=0), [])

    def test_a_bad_line_is_named_and_no_race_is_reported(self):
        racy = "spawn\nwrite x\nreturn\nwrite x\n"
        for line in "read", "write a b", "sync x", "fork", "READ x", "return", "spawn", "read \x1b[2J":
            self.refused(1, "line 5", program="omshm-races", stdin=f"{racy}{line}\nsync\n".encode())
