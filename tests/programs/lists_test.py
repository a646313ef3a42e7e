"""omshm-admin on named lists, and the two examples that use lists and descriptors."""

import json
import signal

from support import WATCHDOG, ProgramTest


class Lists(ProgramTest):
    def test_lists_are_created_listed_saved_and_destroyed(self):
        name = self.create()
        self.admin("list-create", name, "to\x1bdo")
        self.admin("list-create", name, "scores", "--sorted")
        self.admin("list-create", name, "scores", "--ranked")
        self.refused(2, "--ranked", "list-create", name, "to\x1bdo", "--ranked")
        self.admin("load", name, "--list", "scores", stdin=b"30\n10\n20\n")
        self.admin("set-limits", name, "--list", "scores", "--max-capacity", 3)
        self.refused(1, "max_capacity is 3; nothing was loaded", "load", name, "--list", "scores", stdin=b"1\n")
        self.assertEqual(self.admin("lists", name), f"sorted\t3\t3\tscores\nplain\t0\t{2**31}\tto\\x1bdo\n")
        self.assertEqual(json.loads(self.admin("lists", name, "--json"))[0],
                         {"kind": "sorted", "length": 3, "max_capacity": 3, "name": "scores"})
        stats = self.inspect(name)
        self.assertEqual([stats[field] for field in ("items", "lists", "listed", "list_changes")], [3, 2, 3, 3])
        self.assertIn("--list dumps a named one", self.run_program("omshm-admin", "dump", name)[1])

        restored = self.fresh_name()
        self.admin("save", name, self.folder / "saved")
        self.admin("restore", restored, self.folder / "saved")
        self.assertEqual(self.admin("lists", restored), self.admin("lists", name))
        self.admin("list-destroy", name, "scores")
        self.refused(1, "has no list named 'scores'", "insert", name, 1, "--list", "scores")
        self.assertEqual(self.admin("dump", restored, "--list", "scores", "--values"), "10\n20\n30\n")

    def test_positions_follow_inserts_and_moves(self):
        name = self.create()
        self.admin("list-create", name, "scores", "--sorted")
        scores = ["--list", "scores"]
        self.admin("load", name, *scores, stdin="".join(f"{2 * n}\n" for n in range(5000)).encode())
        item = self.admin("insert", name, 7).strip()
        self.assertEqual(self.admin("list-of", name, item), "\n")
        self.refused(1, "--ranked", "rank", name, item)
        self.admin("move", name, item, "--before", "tail", *scores)
        self.assertEqual(self.admin("list-of", name, item), "scores\n")
        self.assertEqual(self.admin("rank", name, item), "4\n")
        self.assertEqual(self.admin("range", name, 4, *scores), f"{item}\t7\n")
        self.assertEqual(self.admin("range", name, 0, "4G", *scores), self.admin("dump", name, *scores))
        self.assertEqual(len(self.admin("range", name, 1, 3000, *scores).splitlines()), 3000)
        self.assertEqual(self.admin("seek", name, 7, *scores), f"{item}\n")
        self.admin("seek", name, 10000, *scores, status=3)

    def test_a_pop_that_cannot_print_puts_the_value_back_into_a_sorted_list(self):
        name = self.create()
        self.admin("list-create", name, "due", "--sorted")
        self.admin("load", name, "--list", "due", stdin=b"2\n1\n")
        with open("/dev/full", "w") as full:
            self.assertEqual(self.start("omshm-admin", "pop", name, "--list", "due", stdout=full, stderr=full).wait(WATCHDOG), 1)
        self.assertEqual(self.admin("dump", name, "--list", "due", "--values"), "1\n2\n")

    def test_jobs_are_put_and_done_in_their_own_list(self):
        name = self.create("--records")
        self.admin("list-create", name, "mail")
        self.admin("put", name, "own")
        self.admin("put", name, "letter", "--list", "mail")
        self.assertEqual(self.admin("work", name, "--list", "mail", "--", "cat"), "letter")
        self.admin("pop", name, "--list", "mail", status=3)
        self.assertEqual(self.admin("pop", name), "own")


class Examples(ProgramTest):
    def test_the_board_has_columns_and_pages(self):
        name = self.fresh_name()

        def board(*words, **options):
            return self.run_program("omshm-board", name, *words, **options)[0]

        for number in range(13):
            board("add", "todo", f"card {number}")
        board("add", "todo", "card 0", status=1)
        board("move", "todo", "card 0", 11)
        board("move", "done\x1b", "card 5", 9)
        board("move", "todo", "card 12", 0)
        self.assertEqual(board("page", "todo", 1), "10\tcard 11\n11\tcard 0\n")
        self.assertEqual([board("where", f"card {number}") for number in (12, 5)], ["0\ttodo\n", "0\tdone\\x1b\n"])
        board("page", "todo", "-1", status=2)
        board("page", "none", 0, status=1)

    def test_the_poller_does_old_and_new_jobs_until_it_is_told_to_stop(self):
        for ending in ("signal", "removal"):
            name = self.create("--records")
            self.admin("put", name, "old")
            poller = self.start("omshm-poller", name)
            self.assertEqual(poller.stdout.readline(), "old\n")
            self.admin("put", name, "new\n")
            self.assertEqual(poller.stdout.readline(), "new\\x0a\n")
            if ending == "signal":
                poller.send_signal(signal.SIGTERM)
            else:
                self.admin("remove", name, "--force")
            self.assertEqual(poller.wait(WATCHDOG), 0)
