"""A result as one self-contained HTML file."""

from gpurel.io.text import FilePath
from gpurel.io.writing import REPORT, checked_target, replacing
from gpurel.result.report import calls, figures, findings, page, provenance, statement, status
from gpurel.result.report.subject import Subject


def write(subject: Subject, path: FilePath) -> None:
    """Write the report. A bad path is refused before anything is computed."""
    target, result = checked_target(path, REPORT), subject.result
    sections = {
        "Result": findings.estimate(subject),
        "Warnings": findings.warnings(result),
        "Problem": statement.problem(result),
        "Method": provenance.method(result),
        "Audit": findings.audit(result),
        "Posterior": findings.posterior(subject),
        "What drives failure": findings.drivers(subject),
        "Plots": figures.plots(subject),
        "Repeating the analysis": provenance.repetition(subject),
        "Solver calls": calls.tables(result),
    }
    text = page.document(subject.title, status.banner(subject), sections)
    with replacing(target, REPORT) as draft:
        draft.write_bytes(text.encode("utf-8", "backslashreplace"))
