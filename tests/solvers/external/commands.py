"""What the tests of `Command` share."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from gpurel.calls.solvers.external.command import Command, CommandError

PYTHON = [sys.executable, "-S", "-c"]
RUNS = Path("gpurel-runs")
posix = pytest.mark.skipif(os.name != "posix", reason="needs sh and signals")
calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")


def write(name, content, mode=0o644):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    path.chmod(mode)
    return name


def printing(text, **options):
    data = text if isinstance(text, bytes) else text.encode()
    return Command([*PYTHON, f"import sys; sys.stdout.buffer.write({data!r})"], **options)


def failure(command, **inputs):
    with pytest.raises(CommandError) as caught:
        command(**inputs)
    assert (caught.value.folder / "stdout.log").exists()
    return caught.value
