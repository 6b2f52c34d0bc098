import pytest

from gpurel.calls.solvers.external import programs


@pytest.fixture(autouse=True)
def in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(programs, "_GRACE", 0.3)
