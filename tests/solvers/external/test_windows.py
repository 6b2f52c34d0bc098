"""What Windows does differently, imitated by mocks."""

import os
import stat
import types
from pathlib import Path

import pytest
from commands import PYTHON, RUNS, posix, write

from gpurel.calls.solvers.external import programs
from gpurel.calls.solvers.external.command import Command


@posix
@pytest.mark.parametrize(
    ("program", "file", "copied"),
    [
        ("bin/solver", "bin/solver.exe", ()),
        ("bin/solver-2.21", "bin/solver-2.21.bat", ()),
        ("bin/solver.exe", "bin/solver.exe", ()),
        ("./solver", "solver.cmd", ()),
        ("my-solver", "bin/my-solver.exe", "bin/my-solver.exe"),
    ],
)
def test_a_program_is_found_without_its_extension(program, file, copied, monkeypatch):
    monkeypatch.setattr(programs, "sys", types.SimpleNamespace(platform="win32"))
    monkeypatch.setattr(programs, "_NEW_PROCESS_GROUP", 0)
    write("bin/solver", "#!/bin/sh\necho 1", 0o755)  # for other systems, as many packages have
    write(file, "#!/bin/sh\necho 7", 0o755)
    assert Command([program], files=copied)() == 7


def test_read_only_files_are_replaced_and_cleared(monkeypatch):
    def unlink(path, *, dir_fd=None, usual=os.unlink):
        if not os.lstat(path, dir_fd=dir_fd).st_mode & stat.S_IWRITE:
            raise PermissionError(13, "Access is denied")
        usual(path, dir_fd=dir_fd)

    monkeypatch.setattr(os, "unlink", unlink)
    for name, text in {"deck": "{{x}}", "out": "-1", "mesh": "nodes"}.items():
        write(f"job/{name}", text, 0o444)
    command = Command(
        [*PYTHON, "import shutil; shutil.copy('job/deck', 'job/out')"],
        files="job",
        templates={"job/deck": "job/deck"},
        output="job/out",
    )
    assert command(x=2.5) == 2.5 and list(RUNS.iterdir()) == []
    assert not Path("job/mesh").stat().st_mode & stat.S_IWRITE
