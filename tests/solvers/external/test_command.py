import json
import math
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import CancelledError, ThreadPoolExecutor
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

import gpurel as gr
from gpurel.solvers.external import programs
from gpurel.solvers.external.command import Command, CommandError
from gpurel.solvers.external.templates import Template

PYTHON = [sys.executable, "-S", "-c"]
RUNS = Path("gpurel-runs")
posix = pytest.mark.skipif(os.name != "posix", reason="needs sh and signals")
calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")


@pytest.fixture(autouse=True)
def in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(programs, "_GRACE", 0.3)


def write(name, content, mode=0o644):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    path.chmod(mode)
    return name


def printing(text, **options):
    data = text if isinstance(text, bytes) else text.encode()
    return Command([*PYTHON, f"import sys; sys.stdout.buffer.write({data!r})"], **options)


def filled(content, **inputs):
    command = printing(
        "", templates=write("deck", content), parse=lambda folder: 0, keep=True, directory="filled"
    )
    command(**inputs)
    return next(Path("filled").glob("*/deck")).read_bytes()


def failure(command, **inputs):
    with pytest.raises(CommandError) as caught:
        command(**inputs)
    assert (caught.value.folder / "stdout.log").exists()
    return caught.value


def soon(condition):
    deadline = time.monotonic() + 10
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def ended(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] in ("", "Z")


def grandchildren():
    return [int(word) for path in RUNS.glob("*/pid") for word in path.read_text().split()]


def test_arguments_are_filled_and_no_shell_reads_them():
    code = "import sys; assert sys.argv[3] == '$HOME; *'; print(float(sys.argv[1]) - 2)"
    command = Command([*PYTHON, code, "{{r}}", "--s={{s}}", "$HOME; *"])
    assert command(r=5, s=2) == 3.0
    assert list(RUNS.iterdir()) == []


@given(st.floats(min_value=-1e300, max_value=1e300))
@example(-1.2345678901234567e-105)
@example(-0.00012345678901234567)
@example(1e-5)
@example(1e22)
def test_numbers_fit_twenty_characters_and_have_a_point(value):
    text = Template("{{x}}", "").fill({"x": value})
    assert len(text) <= 20 and "." in text
    assert math.isclose(float(text), value, rel_tol=1e-12 if len(repr(value)) > 20 else 0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("{{ x }}|{{x:8.2f}}|{{x:d}}|{{ x:1.2e }}", "12.0|   12.00|12|1.20e+01"),
        ("${x} {x} $x {{1, 2}, {3}} {{1}} {{{x}}}", "${x} {x} $x {{1, 2}, {3}} {{1}} {12.0}"),
    ],
)
def test_placeholders_leave_solver_syntax_alone(text, expected):
    assert filled(text, x=12) == expected.encode()


@pytest.mark.parametrize(
    ("text", "message"),
    [("a\n{{x:6.3f}}", "line 2 .* wider than 6"), ("{{x:d}}", "not a whole number")],
)
def test_a_number_that_does_not_fit_its_format_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        filled(text, x=123.5)
    assert list(Path("filled").iterdir()) == []


@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        *((name, "Träger") for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        ("cp1252", "Träger € …"),
        ("cp1251", "Балка"),
        ("shift_jis", "ボルト表"),
    ],
)
def test_templates_keep_all_their_other_bytes(encoding, title):
    text = f"** {title}\r\n*ELASTIC\r\n%s,\t0.3 \nend\r"
    assert filled((text % "{{e}}").encode(encoding), e=2.5) == (text % "2.5").encode(encoding)


def test_a_name_in_a_code_page_is_filled_or_reported():
    assert filled("{{höhe}}".encode("cp1252"), höhe=2) == b"2.0"
    with pytest.raises(ValueError, match="save the file as UTF-8"):
        filled("{{Ч}}".encode("cp1251"), Ч=2)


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


@pytest.mark.parametrize(
    ("output", "parse", "expected"),
    [
        (" -1.5 \r\n\r\n", None, -1.5),
        ("1.0D+03", None, 1000),
        ("1.0-100", None, 1e-100),
        ("2.5\r\n".encode("utf-16"), None, 2.5),
        ("2.5".encode("utf-8-sig"), None, 2.5),
        ("s = 1\r\ns = 2\r\ndone\r\n", r"^s = (\S+)$", 2),
        ("20 °C s = 2".encode("cp1252"), r"s = (\S+)", 2),
        ("A 1 B 2d0", re.compile(r"a (\S+) b (\S+)", re.IGNORECASE), (1, 2)),
        (" 1.00E+00-2.00E+00", r"(.{9})(.{9})", (1, -2)),
        ("7,1.5,2.5", r"7,([^,]+),(.+)", (1.5, 2.5)),
        ("stress.....1.5.", r"(\d+\.\d+)", 1.5),
        ("3", float, 3),
        ("1 2D1", str.split, (1, 20)),
        ("3", lambda text, r: r - float(text), 7),
        ("3", lambda text, scale=2, **inputs: [scale, inputs["r"]], (2, 10)),
        ("3", lambda folder: (folder / "stdout.log").stat().st_size, 1),
    ],
)
def test_outputs_are_read(output, parse, expected):
    assert printing(output, parse=parse)(r=10) == expected


@pytest.mark.parametrize(
    ("output", "parse", "message"),
    [
        ("", None, "stdout.log is empty"),
        ("1 250", None, "not one number alone"),
        ("Error 42", None, "not one number alone"),
        ("1,250", None, "LC_ALL"),
        ("NaN", None, "not a finite number"),
        ("-Infinity", None, "not a finite number"),
        ("1e999", None, "not a finite number"),
        ("s = 1\ns = ******", r"s = (\S+)", "Fortran format"),
        ("s = 1\ns = NaN", r"s = (\S+)", "not a finite number"),
        ("t = 1", r"s = (\S+)", "nothing in stdout.log matches"),
        ("s = 1", r"s = (\S+)( \S+)?", "group 2 has no part"),
        ("s = 1.5D+03", r"s = ([-+.\dE]+)", "only part of a number"),
        ("s = 1.5-100", r"s = ([.\d]+)", "only part of a number"),
        ("s = 1,5", r"s = ([.\d]+)", "only part of a number"),
        ("s = -1.5", r"(\d+\.\d+)", "only part of a number"),
        ("s = 123.5", r"s.*(\d+\.\d+)", "only part of a number"),
        ("1", lambda text: 1 / 0, "parse raised ZeroDivisionError"),
        ("1", lambda text: None, "parse returned None"),
        ("1", lambda text: True, "parse returned True"),
        ("1", lambda text: (1, math.nan), "parse returned nan"),
        ("1", lambda text: [], "no number"),
    ],
)
def test_unreadable_outputs_are_failed_calls(output, parse, message):
    assert message in str(failure(printing(output, parse=parse)))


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


# The grandchild ignores TERM and outlives its parent, which notes that it was asked first.
STUBBORN = ["sh", "-c", "trap '' TERM; sleep 60 & trap 'touch asked' TERM; echo $! > pid; wait"]


@posix
def test_a_timeout_ends_the_group_and_nothing_else():
    with subprocess.Popen(["sleep", "60"]) as bystander:
        try:
            error = failure(Command(STUBBORN, timeout=0.5))
            assert bystander.poll() is None
        finally:
            bystander.kill()
    assert "timed out after 0.5 s" in str(error) and (error.folder / "asked").exists()
    (pid,) = grandchildren()
    assert soon(lambda: ended(pid))


@posix
def test_an_interrupt_ends_the_group():
    def interrupt(*_):
        if grandchildren():
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise KeyboardInterrupt

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 0.1, 0.1)
    try:
        with pytest.raises(KeyboardInterrupt):
            Command(STUBBORN, timeout=20)()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    (pid,) = grandchildren()
    assert soon(lambda: ended(pid))


@posix
def test_nothing_outlives_a_successful_call():
    pid = int(Command(["sh", "-c", "sleep 60 & echo $!"])())
    assert soon(lambda: ended(pid))


@posix
def test_stop_all_ends_the_commands_of_other_threads():
    with ThreadPoolExecutor(2) as pool:
        futures = [pool.submit(Command(STUBBORN, timeout=20)) for _ in range(2)]
        assert soon(lambda: len(grandchildren()) == 2)
        programs.stop_all()
    assert all(isinstance(future.exception(), CancelledError) for future in futures)
    assert soon(lambda: all(map(ended, grandchildren())))
    assert printing("1")() == 1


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


# A bar 2 m long, pulled at its tip. With no Poisson effect, one brick gives stress * L / E exactly.
BAR = """\
*NODE
1, 0, 0, 0
2, 2, 0, 0
3, 2, 0.1, 0
4, 0, 0.1, 0
5, 0, 0, 0.1
6, 2, 0, 0.1
7, 2, 0.1, 0.1
8, 0, 0.1, 0.1
*ELEMENT, TYPE=C3D8, ELSET=BAR
1, 1, 2, 3, 4, 5, 6, 7, 8
*NSET, NSET=ROOT
1, 4, 5, 8
*NSET, NSET=TIP
7
*BOUNDARY
ROOT, 1, 3
*MATERIAL, NAME=STEEL
*ELASTIC
{{modulus}}, 0
*SOLID SECTION, ELSET=BAR, MATERIAL=STEEL
*STEP
*STATIC
*DLOAD
BAR, P4, -{{stress:.12e}}
*NODE PRINT, NSET=TIP
U
*END STEP
"""


@pytest.fixture
def bar():
    return Command(
        ["ccx", "-i", "bar"],
        templates=write("bar.inp", BAR),
        output="bar.dat",
        parse=r"^ +7 +(\S+)",
        env={"OMP_NUM_THREADS": "1"},
        timeout=60,
    )


@calculix
@pytest.mark.parametrize("modulus", [2.1e11, 1.2345678901234567e-05])
def test_calculix_matches_the_closed_form(bar, modulus):
    assert bar(modulus=modulus, stress=1e8) == pytest.approx(2e8 / modulus, rel=1e-6)


@calculix
def test_a_calculix_error_is_shown(bar):
    assert "*ERROR" in str(failure(bar, modulus=2e11, stress=-1))


@calculix
def test_a_study_on_calculix_finds_the_closed_form_pf(bar):
    inputs = {
        "modulus": gr.Lognormal(mean=2e11, cov=0.1),
        "stress": gr.Lognormal(mean=1e8, cov=0.1),
    }
    problem = gr.Problem(inputs, response=bar, threshold=1.3e-3, vectorized=False)
    result = gr.analyze(problem, seed=0, progress=False)
    exact = stats.norm.sf(math.log(1.3) / math.sqrt(2 * math.log(1.01)))
    assert result.converged and result.calls < 40
    assert result.pf == pytest.approx(exact, rel=0.05)
    assert list(RUNS.iterdir()) == []
