"""A command's arguments, folders, failures and fingerprint."""

import json
import math
import os
import pickle
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from commands import PYTHON, RUNS, failure, posix, printing, write

from gpurel.calls.solvers.external.command import Command


def test_arguments_are_filled_and_no_shell_reads_them():
    code = "import sys; assert sys.argv[3] == '$HOME; *'; print(float(sys.argv[1]) - 2)"
    command = Command([*PYTHON, code, "{{r}}", "--s={{s}}", "$HOME; *"])
    assert command(r=5, s=2) == 3.0
    assert list(RUNS.iterdir()) == []


def test_files_and_folders_are_copied_and_templates_renamed():
    write("mesh/parts/a.txt", "{{x}}")
    Path("mesh/empty").mkdir()
    code = (
        "import os; assert os.path.isdir('mesh/empty') and open('mesh/parts/a.txt').read()[0] == "
        "'{'; print(open('in/job').read())"
    )
    command = Command([*PYTHON, code], templates={"in/job": write("t", "{{x}}")}, files=["mesh"])
    assert command(x=4) == 4
    assert Path("mesh/parts/a.txt").exists()


def test_a_stale_output_is_never_read():
    write("job.dat", "1")
    write("model/job.dat", "1")
    for files, output in [("job.dat", "job.dat"), ("model", "model/job.dat"), ((), "job.dat")]:
        assert "wrote no file" in str(failure(printing("", files=files, output=output)))
    fresh = Command([*PYTHON, "open('job.dat', 'a').write('2')"], files="job.dat", output="job.dat")
    assert fresh() == 2
    assert Path("job.dat").read_text() == "1"


def test_a_crash_gives_its_cause_folder_and_logs_in_any_process():
    code = "import sys; print(*range(9999), sep='\\n'); sys.exit('singular matrix')"
    error = failure(Command([*PYTHON, code]), x=2)
    for part in ("exited with code 1", str(error.folder), "9998", "singular matrix"):
        assert part in str(error)
    assert len(str(error)) < 1000
    assert json.loads((error.folder / "gpurel-inputs.json").read_text()) == {"x": 2}
    copy = pickle.loads(pickle.dumps(error))
    assert isinstance(copy, RuntimeError) and (str(copy), copy.folder) == (str(error), error.folder)


def test_a_failure_points_to_likely_causes():
    script = write("model.py", "print(1)")
    command = Command([sys.executable, "-S", script], templates=write("job", "\ufeff1"))
    message = str(failure(command))
    assert "model.py is not in that folder" in message and "job has a byte-order mark" in message


@posix
def test_a_signal_fails_the_call_whatever_was_printed():
    assert "signal 9" in str(failure(Command(["sh", "-c", "echo 1; kill -9 $$"])))


def test_stdin_is_closed_and_env_adds_to_the_environment(monkeypatch):
    monkeypatch.setenv("A", "1")
    code = "import os, sys; print(sys.stdin.read() + os.environ['A'] + os.environ['B'])"
    assert Command([*PYTHON, code], env={"B": "2"}, timeout=20)() == 12


@posix
def test_relative_paths_hold_from_any_working_directory(monkeypatch, tmp_path):
    write("bin/solve", "#!/bin/sh\necho $1\n", 0o755)
    write("run.sh", "#!/bin/sh\necho {{x}}\n", 0o755)
    commands = [
        Command(["bin/solve", "{{x}}"]),
        Command(["solve", "{{x}}"], env={"PATH": str(tmp_path / "bin")}),
        Command(["./run.sh"], templates="run.sh"),
        Command(["./solve", "{{x}}"], files="bin/solve"),
    ]
    Path("run.sh").unlink()
    monkeypatch.chdir("bin")
    assert [pickle.loads(pickle.dumps(command))(x=3) for command in commands] == [3] * 4
    assert not RUNS.exists()


@posix
@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("no-such-solver", "not on the PATH"),
        ("ccx -i job", "an item of its own"),
        ("bin/none", "does not exist"),
        ("dos.sh", "write './dos.sh'"),
        ("./dos.sh", "Unix line ends"),
        ("./plain.sh", "permission to execute"),
    ],
)
def test_a_program_that_cannot_start_is_found_out_where_it_runs(program, message):
    write("dos.sh", "#!/bin/sh\r\necho 1\r\n", 0o755)
    write("plain.sh", "#!/bin/sh\necho 1\n")
    command = Command([program])
    command._check([], {}, ())
    with pytest.raises(OSError, match=message):
        command()
    assert list(RUNS.iterdir()) == []


@posix
def test_threads_get_folders_of_their_own():
    script = write("run.sh", "#!/bin/sh\necho {{x}} >> out\n", 0o755)
    command = Command(["./run.sh"], templates=script, output="out", keep=True)
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda x: command(x=x), range(32))) == list(range(32))
    assert len(list(RUNS.iterdir())) == 32


def test_only_the_call_s_own_folder_is_removed(monkeypatch, tmp_path):
    write("scratch/mine.txt", "")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "scratch"))
    for directory in ("scratch", None):
        command = printing(
            "", directory=directory, parse=lambda folder: folder.parent.stat().st_ino
        )
        assert command() == float(Path("scratch").stat().st_ino)
    assert os.listdir("scratch") == ["mine.txt"]


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ("ccx -i job", {}, TypeError, "must be a list"),
        ([], {}, ValueError, "start with the program"),
        (["a", 4], {}, TypeError, "string or a path, got 4"),
        (["a", "{{x:%5.2f}}"], {}, ValueError, r"arguments\[1\] has a bad format"),
        (["a"], {"templates": "none.inp"}, FileNotFoundError, "none.inp, which does not exist"),
        (["a"], {"templates": "*NODE\n{{x}}"}, TypeError, "paths of files"),
        (["a"], {"templates": "sub"}, IsADirectoryError, "is a folder"),
        (["a"], {"templates": ["job", "sub/job"]}, ValueError, "two files named 'job'"),
        (["a"], {"templates": "job", "output": "./job"}, ValueError, "also a template"),
        (["a"], {"files": {"../job": "job"}}, ValueError, "inside the folder"),
        (["a"], {"files": {"stdout.log": "job"}}, ValueError, "another name"),
        (["a"], {"files": "sub", "directory": "sub/runs"}, ValueError, "own folders"),
        (["a"], {"output": "/results/job.dat"}, ValueError, "inside the folder"),
        (["a"], {"parse": r"\S+"}, ValueError, "needs a group"),
        (["a"], {"parse": "("}, ValueError, "not a valid regular expression"),
        (["a"], {"parse": 3}, TypeError, "or a function"),
        (["a"], {"parse": lambda: 0}, TypeError, "first argument"),
        (["a"], {"timeout": 0}, ValueError, "timeout must be positive"),
        (["a"], {"keep": "failed"}, TypeError, "True or False"),
        (["a"], {"env": {"THREADS": 4}}, TypeError, "'THREADS' has 4"),
    ],
)
def test_bad_arguments_are_refused_at_once(arguments, options, error, message):
    write("job", "")
    write("sub/job", "")
    with pytest.raises(error, match=message):
        Command(arguments, **options)


def test_names_are_checked_before_any_call():
    command = Command(["a"], templates=write("job", "1\r\n{{lod}}"))
    with pytest.raises(ValueError, match=r"line 2 of .*job names no input. Did you mean 'load'"):
        command._check(["load"], {}, ())
    with pytest.raises(TypeError, match=r"'lod', which is not an input. Did you mean 'load'"):
        Command(["a"], parse=lambda text, lod: 0)._check(["load"], {}, ())
    with pytest.raises(TypeError, match=r"parse\(text, load\)"):
        Command(["a"], parse=lambda load: 0)._check(["load"], {}, ())
    with pytest.raises(ValueError, match="lod must be finite"):
        command(lod=math.nan)
    assert not RUNS.exists()


def test_inputs_that_reach_nothing_are_warned_of():
    command = Command(["a", "{{x}}"], templates=write("job", "{{y}}"), parse=lambda text, z: 0)
    with warnings.catch_warnings(action="error"):
        command._check(["x", "y", "z"], {}, ())
    with pytest.warns(UserWarning, match="does not use 'w', 't'"):
        command._check(["x", "y", "z", "w", "t"], {}, ())
    with pytest.warns(UserWarning, match="no arithmetic"):
        Command(["a", "{{x}}", "{{2*x}}"])._check(["x"], {}, ())


def test_the_fingerprint_follows_the_model_and_not_its_place():
    def fingerprint(place, argument="job", deck="{{x}}", mesh="1", parse="(.+)", **options):
        templates, files = write(f"{place}/job", deck), write(f"{place}/mesh", mesh)
        command = Command(["a", argument], templates=templates, files=files, parse=parse, **options)
        return command._fingerprints()[0]

    first = fingerprint("one")
    assert fingerprint("two", directory="elsewhere", timeout=5, keep=True) == first
    changes = [{"argument": "b"}, {"deck": "{{x}} "}, {"mesh": "2"}, {"parse": "(.*)"}]
    assert len({first, *(fingerprint("two", **change) for change in changes)}) == 5


def test_another_process_gets_the_same_fingerprint_without_torch():
    command = Command(["a", "{{x}}{{y}}"], templates=write("job", "{{z}}"), parse="(.+)")
    code = (
        "import pickle, sys; print(pickle.load(sys.stdin.buffer)._fingerprints()[0], "
        "'torch' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(command))
    assert printed.decode().split() == [command._fingerprints()[0], "False"]


def test_the_repr_shows_the_command_and_not_the_environment():
    command = Command(["ccx", "job"], output="job.dat", env={"LICENCE": "private"})
    assert repr(command) == "Command(['ccx', 'job'], output='job.dat')"
