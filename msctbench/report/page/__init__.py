"""The HTML report: one file that needs nothing else."""

from msctbench.report.page.document import write_page

__all__ = ["write_page"]
