"""Print the tables of docs/accuracy.md. With --publish, also write them there."""

import sys

from benchmarks import report
from benchmarks.accuracy import covariances, estimates

for name, part in {"estimates": estimates, "covariances": covariances}.items():
    table = part.table()
    print(table, end="\n\n")
    if "--publish" in sys.argv:
        report.fill(report.DOCS / "accuracy.md", name, table)
