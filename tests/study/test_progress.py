import io
import itertools
import re
import sys
from types import SimpleNamespace

import IPython
import IPython.display
import pytest

from gpurel.estimation.step import Interval, Step
from gpurel.study import progress

HISTORY = [Step(calls=12, pf=0.002, interval=Interval(0.0019, 0.0021))]
LAST = "auto: 1,060 calls [01:00, Pf 0.002 +-5.0%]"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def a_second_for_each_iteration(monkeypatch):
    monkeypatch.setattr(progress, "monotonic", itertools.count().__next__)


@pytest.fixture
def displayed(monkeypatch):
    """What a notebook is sent: the first output, and each one that replaces it."""
    sent = []

    def display(data, raw, display_id):
        sent.append(data)
        return SimpleNamespace(update=lambda data, raw: sent.append(data))

    monkeypatch.setattr(IPython, "get_ipython", lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setattr(IPython.display, "display", display)
    return sent


def iterate(count=60, shown=True):
    with progress.progress_bar("auto", shown) as show:
        for calls in range(1001, 1001 + count):
            show(calls, HISTORY)


def test_a_log_gets_a_plain_line_every_ten_seconds(capsys):
    iterate()
    out, err = capsys.readouterr()
    assert out == "" and "\r" not in err and "\x1b" not in err
    assert re.findall(r"\[(\d\d:\d\d)", err) == [f"00:{s}0" for s in range(1, 6)] + ["01:00"]
    assert err.endswith(LAST + "\n")


def test_a_log_gets_its_last_line_even_after_an_error(capsys):
    with pytest.raises(KeyboardInterrupt), progress.progress_bar("auto", True) as show:
        show(3, [])
        raise KeyboardInterrupt
    assert capsys.readouterr().err == "auto: started\nauto: 3 calls [00:01]\n"


def test_a_terminal_redraws_one_line(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    iterate()
    text = terminal.getvalue()
    assert text.count("\n") == 1 and text.count("\r") > 60
    assert text.split("\r")[-1].strip() == LAST


def test_a_notebook_gets_text_and_no_widget(displayed, capsys):
    iterate()
    assert len(displayed) == 61 and displayed[-1] == {"text/plain": LAST}
    assert capsys.readouterr() == ("", "")


def test_spyder_is_a_terminal(displayed, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "spyder_kernels", SimpleNamespace())
    iterate()
    assert displayed == [] and "\r" + LAST in capsys.readouterr().err


def test_nothing_is_shown_unasked_or_without_a_stderr(displayed, capsys, monkeypatch):
    iterate(shown=False)
    monkeypatch.setattr(sys, "stderr", None)  # as under pythonw
    iterate()
    assert displayed == [] and capsys.readouterr() == ("", "")


@pytest.mark.parametrize("interval", [None, Interval(0.0, 1.0)])
def test_an_error_that_says_nothing_is_left_out(capsys, interval):
    with progress.progress_bar("form", True) as show:
        show(6, [Step(calls=6, pf=0.002, interval=interval)])
    assert capsys.readouterr().err.endswith("form: 6 calls [00:01, Pf 0.002]\n")
