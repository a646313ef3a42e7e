"""The programs of the README and the guides print what their comments say, and the docs' links lead somewhere."""

import re
import sys

from support import BIN, SOURCE, ProgramTest

PAGES = [SOURCE / "README.md", *sorted((SOURCE / "docs").rglob("*.md"))]
SEGMENT = re.compile(r'(?:omshm_open|omshm\.\w+)\("(\w+)"')


class Guides(ProgramTest):
    def programs(self, language):
        """Yields each one in a file, with segments of its own, and what it must print."""
        for page in PAGES:
            for code in re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text()):
                expected = re.findall(r"(?m)(?:/\*|#) prints: (.*?)(?: \*/)?$", code)
                self.assertTrue(expected, f"a program of {page} has no 'prints:' comment")
                for name in set(SEGMENT.findall(code)):
                    code = code.replace(f'("{name}"', f'("{self.fresh_name()}"')
                path = self.folder / f"{page.stem}.{'py' if language == 'python' else language}"
                path.write_text(code)
                yield path, expected

    def assert_prints(self, expected, *command):
        self.assertEqual([line.strip() for line in self.run_program(*command)[0].splitlines()], expected, command)

    def test_the_c_programs(self):
        lib, seen = BIN.parent / "lib", set()
        for path, expected in self.programs("c"):
            self.run_program("/usr/bin/env", "cc", "-Wall", "-Wextra", "-Werror", f"-I{SOURCE}/libomshm/include", path,
                             f"-L{lib}", f"-Wl,-rpath,{lib}", "-lomshm", "-o", self.folder / "program")
            self.assert_prints(expected, self.folder / "program")
            seen.add(path.stem)
        self.assertEqual(seen, {"README", "list", "lists", "jobs", "caches", "priority-queues", "combiner"})

    def test_the_python_programs(self):
        seen = set()
        for path, expected in self.programs("python"):
            self.assert_prints(expected, sys.executable, path)
            seen.add(path.stem)
        self.assertEqual(seen, {"README", "list", "jobs", "caches", "priority-queues"})

    def test_every_link_leads_to_a_file_and_a_heading(self):
        for page in PAGES:
            for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
                target = page.parent / file if file else page
                self.assertTrue(target.exists(), f"{page} links to {file}")
                if anchor:
                    headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
                    self.assertIn(anchor, [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings], page)
