"""The tables of docs/results are the benchmarks' own output."""

import importlib.util
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
spec = importlib.util.spec_from_file_location("results", ROOT / "problems/benchmarks/results.py")
results = importlib.util.module_from_spec(spec)
spec.loader.exec_module(results)
PAGE = "\n".join(page.read_text(encoding="utf-8") for page in results.PAGES)


def test_every_table_lies_in_a_block_whose_script_has_its_suites():
    assert "| ---" in PAGE and "| ---" not in results.BLOCK.sub("", PAGE)
    for command in results.BLOCK.findall(PAGE):
        source = results.script_of(command).read_text()
        suites = command.split(" --")[0].split()[1:]
        for suite in suites:  # a function, or an entry of a table of suites
            assert re.search(rf'^def {suite}\(|^    "{suite}": \(', source, re.M), command


def test_every_table_says_which_version_made_it_and_on_what_machine():
    for block in results.BLOCK.finditer(PAGE):
        first_line = block[0].splitlines()[1]
        assert re.match(rf"`{re.escape(block[1])}`, version [\d.]+, on \d+ core", first_line)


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


def overall(command):
    """The row "all" of a block's first table, by its headings."""
    block = next(found[0] for found in results.BLOCK.finditer(PAGE) if found[1].startswith(command))
    head, *rows = (line[2:-2].split(" | ") for line in block.splitlines() if line.startswith("| "))
    return dict(zip(head, next(row for row in rows if row[0] == "all"), strict=True))


def as_the_readme_has_it(row):
    if "runs" in row:
        converged = int(row["converged within 10%"]) + int(row["converged and over 10% off"])
        return [row["mean calls"], f"{converged} of {row['runs']}", row["interval held"]]
    held, runs = row["interval held"].split("/")
    return [row["mean calls"], f"{row['converged']} of {runs}", held]


def test_the_readmes_figures_are_those_of_the_tables():
    section = (ROOT / "README.md").read_text().split("## How well it does")[1].split("\n## ")[0]
    _, _, *stated = (line[2:-2].split(" | ")[1:] for line in section.splitlines() if "|" in line)
    commands = ["unseen.py sealed_set", "unseen.py sealed_restated", "unseen.py kinds"]
    commands += [f"{script}.py auto" for script in ("static", "over_time", "updating")]
    assert stated == [as_the_readme_has_it(overall(command)) for command in commands]
    sealed = overall(commands[0])
    wrong = ["none", "one", "two", "three"][int(sealed["converged and over 10% off"])]
    worst = round(float(sealed["worst error if converged"].rstrip("%")))
    assert (
        f"Of its {sealed['runs']} runs, {sealed['converged within 10%']} converged within 10%, "
        f"**{wrong} converged on a Pf that was over 10% off, the worst by {worst}%**"
    ) in " ".join(section.split())
