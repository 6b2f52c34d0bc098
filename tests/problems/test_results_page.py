"""The tables of docs/results.md are the benchmarks' own output."""

import importlib.util
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
spec = importlib.util.spec_from_file_location("results", ROOT / "problems/benchmarks/results.py")
results = importlib.util.module_from_spec(spec)
spec.loader.exec_module(results)


def test_every_table_lies_in_a_block_whose_script_has_its_suites():
    assert "| ---" in PAGE and "| ---" not in results.BLOCK.sub("", PAGE)
    for command in results.BLOCK.findall(PAGE):
        source = results.script_of(command).read_text()
        suites = command.split(" --")[0].split()[1:]
        for suite in suites:  # a function, or an entry of a table of suites
            assert re.search(rf'^def {suite}\(|^    "{suite}": \(', source, re.M), command


def test_a_block_gets_its_scripts_output_and_the_rest_is_kept(tmp_path, monkeypatch):
    (tmp_path / "a.py").write_text(
        r"import sys; print('## x, seeds 1 to 2\n\n|', sys.argv[1], r'\1 |')"
    )
    monkeypatch.setattr(results, "FOLDERS", (tmp_path,))
    page, other = tmp_path / "page.md", "<!-- run: a.py two -->\nkept\n<!-- end -->\nAfter.\n"
    page.write_text("Before.\n<!-- run: a.py one -->\nstale\n<!-- end -->\n" + other)
    results.main(["a.py one", "--page", str(page)])
    text = page.read_text()
    assert text.startswith("Before.\n") and text.endswith(other) and "stale" not in text
    assert "Suite x, seeds 1 to 2.\n\n| one \\1 |\n" in text
    with pytest.raises(SystemExit):
        results.main(["b.py", "--page", str(page)])
