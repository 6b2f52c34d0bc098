import pytest
import torch

from gpurel import device_check
from gpurel.cli import main


def test_a_cpu_agrees_with_itself_and_every_kernel_has_a_row(capsys):
    assert main(["check-device", "--device", "cpu", "--scale", "0.01"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("| yes |") == 6 and f"torch {torch.__version__}" in printed


@pytest.mark.parametrize("wrong", [1.01, torch.nan])
def test_a_device_that_gives_other_numbers_fails_the_check(wrong, monkeypatch, capsys):
    answers = iter([1.0] * 3 + [wrong] * 3)
    faulty = {"faulty": (lambda posterior, x: next(answers) * x, 200, 1e-6)}
    monkeypatch.setattr(device_check, "_KERNELS", faulty)
    assert main(["check-device", "--device", "cpu", "--scale", "0.001"]) == 1
    assert "| NO |" in capsys.readouterr().out


@pytest.mark.parametrize("flags", [["--device", "cuda:99"], ["--scale", "0"], ["--scale", "99"]])
def test_a_bad_argument_is_named(flags, capsys):
    assert main(["check-device", *flags]) == 2
    assert flags[0][2:] in capsys.readouterr().err
