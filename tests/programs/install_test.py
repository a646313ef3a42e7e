"""Installs into a scratch prefix, and builds C and C++ programs against it in every way offered."""

import os
import re
import shlex
import shutil

from support import BIN, SOURCE, ProgramTest

CONSUMER = SOURCE / "tests/consumer"


def headers_in(prefix):
    return "".join(path.read_text() for path in (prefix / "include").rglob("*.h"))


def functions_in(prefix):
    return re.findall(r"^OMSHM_API .*?(omshm_\w+)\(", headers_in(prefix), re.M)


class Install(ProgramTest):
    def tool(self, *words, **environment):
        return self.run_program("/usr/bin/env", *words, env={**os.environ, **environment})[0]

    def install(self):
        prefix = self.folder / "a prefix"
        self.tool("cmake", "--install", BIN.parent, "--prefix", prefix)
        return prefix, next(prefix.rglob("libomshm.so")).parent

    def assert_works(self, program, **environment):
        self.assertEqual(self.tool(program, self.fresh_name(), **environment), "-1\n")

    def test_the_library_exports_its_header_and_nothing_else(self):
        prefix, lib = self.install()
        exported = self.tool("nm", "-D", "--defined-only", "-j", lib / "libomshm.so").split()
        self.assertCountEqual([re.sub(r"@@OMSHM_1\.[012]$", "@@", name) for name in exported],
                              ["OMSHM_1.0", "OMSHM_1.1", "OMSHM_1.2"] + [f"{name}@@" for name in functions_in(prefix)])
        self.assertIn("omshm_open@@OMSHM_1.0", exported)
        self.assertIn("omshm_put@@OMSHM_1.1", exported)
        self.assertIn("[libomshm.so.1]", self.tool("readelf", "-d", lib / "libomshm.so"))
        for name in self.tool("nm", "-g", "--defined-only", "-j", lib / "libomshm.a").split():
            self.assertRegex(name, r"^(omshm_|omi_)|:$")
        self.assertIn("omshm-admin", self.tool(prefix / "bin/omshm-admin", "--version"))

    def test_nothing_installed_has_the_loader_search_a_folder_by_its_full_path(self):
        prefix, _ = self.install()
        self.tool("cmake", "--install", BIN.parent, "--prefix", prefix, "--component", "python")
        binaries = [path for path in prefix.rglob("*") if path.is_file() and path.read_bytes().startswith(b"\x7fELF")]
        self.assertGreater(len(binaries), 5)
        for binary in binaries:
            for folders in re.findall(r"R(?:UN)?PATH.*\[(.*)\]", self.tool("readelf", "-d", binary)):
                self.assertEqual(binary.parent.name, "bin")
                self.assertRegex(folders, r"^\$ORIGIN/[^:]*$")

    def test_pkg_config_builds_c_and_cpp(self):
        _, lib = self.install()
        flags = shlex.split(self.tool("pkg-config", "--cflags", "--libs", "omshm",
                                      PKG_CONFIG_PATH=str(lib / "pkgconfig")))
        for *compiler, source in [("cc", "-std=c99", "main.c"), ("c++", "-std=c++11", "main.cpp")]:
            self.tool(*compiler, "-Wall", "-Wextra", "-Wpedantic", "-Werror", CONSUMER / source,
                      *flags, "-o", self.folder / "program")
            self.assert_works(self.folder / "program", LD_LIBRARY_PATH=str(lib))

    def test_a_program_links_fully_static_without_a_warning(self):
        _, lib = self.install()
        flags = shlex.split(self.tool("pkg-config", "--static", "--cflags", "--libs", "omshm",
                                      PKG_CONFIG_PATH=str(lib / "pkgconfig")))
        self.tool("cc", "-static", "-Wl,--fatal-warnings", CONSUMER / "main.c", *flags, "-o", self.folder / "program")
        self.assert_works(self.folder / "program")

    def build_with_cmake(self, *options):
        build = self.folder / "build"
        self.tool("cmake", "-S", CONSUMER, "-B", build, *options)
        self.tool("cmake", "--build", build, "-j", 2)
        for program in ("in_c", "in_cpp", "in_c_static"):
            self.assert_works(build / program)

    def test_find_package_builds_c_and_cpp(self):
        self.build_with_cmake(f"-DCMAKE_PREFIX_PATH={self.install()[0]}")

    def test_fetch_content_builds_from_a_git_url(self):
        if not (SOURCE / ".git").exists():
            self.skipTest("the source is not a git checkout")
        commit = self.tool("git", "-C", SOURCE, "rev-parse", "HEAD").strip()
        self.build_with_cmake(f"-DOMSHM_URL={SOURCE.as_uri()}", f"-DOMSHM_TAG={commit}")

    def test_the_man_pages_name_every_function_command_and_option(self):
        prefix, _ = self.install()

        def page(name):
            return next((prefix / "share/man").rglob(f"{name}.[138]")).read_text().replace("\\-", "-")

        for name in functions_in(prefix) + re.findall(r"OMSHM_E[A-Z]+(?= = )", headers_in(prefix)):
            self.assertIn(name, page("omshm"))
        for name in functions_in(prefix):
            self.assertRegex(page(name), rf"(?s)SYNOPSIS\n.*{name}\(.*DESCRIPTION\n\\&\w")
        for program in (prefix / "bin").iterdir():
            text = self.tool(program, "--help")
            commands = re.findall(r"(?m)^  ([a-z][a-z-]*)  ", text)
            text += "".join(self.tool(program, command, "--help") for command in commands)
            for word in commands + re.findall(r"(?m)^  (--[a-z-]+)", text) + [program.name]:
                self.assertIn(word, page(program.name))

    def test_bash_completes_commands_options_and_segments(self):
        prefix, _ = self.install()
        name = self.create()
        script = """source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
            _omshm "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[*]}" """
        for expected, program, *words in [("resize restore", "omshm-admin", "res"),
                                          ("--max-capacity --max-bytes --mode", "omshm-admin", "create", "x", "--m"),
                                          (name, "omshm-admin", "dump", name), (name, "omshmd", name),
                                          ("local", "omshm-admin", "create", "x", "--numa", "=", "l"),
                                          ("head tail", "omshm-admin", "insert", "x", "1", "--after", ""),
                                          ("--grow-at", "omshmd", "--g"), ("", "omshmd", "--grow-at", "")]:
            self.assertEqual(self.tool("bash", "-c", script, prefix / "share/bash-completion/completions" / program,
                                       prefix / "bin" / program, *words), expected + "\n")

    def test_the_deb_holds_the_library_the_programs_and_the_unit(self):
        if not shutil.which("dpkg-shlibdeps"):
            self.skipTest("making a .deb needs dpkg-dev")
        self.tool("cpack", "--config", BIN.parent / "CPackConfig.cmake", "-B", self.folder)
        package = next(self.folder.glob("*.deb"))
        contents = self.tool("dpkg-deb", "--contents", package)
        for path in ("/libomshm.so.1", "usr/bin/omshmd", "usr/lib/systemd/system/omshmd.service", "/omshm.pc",
                     "usr/share/doc/omshm/copyright", "man3/omshm_open.3"):
            self.assertIn(path, contents)
        self.assertIn("libjansson", self.tool("dpkg-deb", "--field", package, "Depends"))
        self.tool("dpkg-deb", "--control", package, self.folder / "control")
        self.assertIn("omshm (>= ", (self.folder / "control/shlibs").read_text())
        self.assertEqual([self.commands_of(script, *words) for script, *words in
                          [("postinst", "configure", ""), ("prerm", "upgrade", "2"), ("postinst", "configure", "1"),
                           ("prerm", "remove")]],
                         [[], [], ["try-restart omshmd.service"], ["stop omshmd.service"]])

    def commands_of(self, script, *words):
        """What a maintainer script asks of the service, on a made-up system."""
        tools = self.folder / "tools"
        tools.mkdir(exist_ok=True)
        for tool, line in [("deb-systemd-invoke", 'echo "$*"'), ("systemctl", ""), ("ldconfig", "")]:
            (tools / tool).write_text(f"#!/bin/sh\n{line}\n")
            (tools / tool).chmod(0o755)
        shell = 'mount -t tmpfs none /run && mkdir -p /run/systemd/system && PATH=$1 && shift && exec "$@"'
        return self.run_isolated(shell, tools, self.folder / "control" / script, *words)[0].splitlines()
