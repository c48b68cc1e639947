"""Measured rows as Markdown tables and a chart, and their places in the manual."""

import re
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
HEADER = "| Work | Size | Ours | Compared with | Theirs | Ratio | Target |\n" + "|---" * 7 + "|"
LIBRARIES = ("statsmodels", "filterpy")
FASTER = "#2a7ab0"
SLOWER = "#d9822b"


def line(row):
    target = row.target
    if not row.is_met:
        target += ", **missed**"
    cells = row.work, row.size, row.ours, row.peer, row.theirs, row.ratio, target
    return f"| {' | '.join(cells)} |"


def table(rows):
    return "\n".join([HEADER, *map(line, rows)])


def against_libraries(rows):
    """The README's table: the rows that compare with what people use now."""
    lines = ["| Work | States, outputs | Takes | Compared with |", "|---" * 4 + "|"]
    for row in rows:
        library = row.peer.partition(",")[0]
        if library in LIBRARIES:
            lines.append(f"| {row.work} | {row.size} | {row.ours} | {library}: {row.ratio} |")
    return "\n".join(lines)


def score(rows):
    targets = [row for row in rows if row.target]
    met = sum(row.is_met for row in targets)
    sentence = f"This run met {met} of its {len(targets)} targets."
    other_misses = [row for row in targets if not row.is_met and not row.headline]
    if not other_misses:
        return sentence
    return f"{sentence} These misses are not in the tables above:\n\n{table(other_misses)}"


def chart(rows):
    """One bar a row, from equal speed to the measured ratio, with a tick at the target."""
    rows = sorted(rows, key=lambda row: row.speedup, reverse=True)
    figure = Figure(figsize=(9, 0.7 + 0.36 * len(rows)), layout="constrained")
    axes = figure.subplots()
    for place, row in enumerate(rows):
        colour = FASTER if row.speedup >= 1 else SLOWER
        axes.barh(place, row.speedup - 1, left=1, height=0.6, color=colour)
        if row.least_speedup:
            axes.vlines(row.least_speedup, place - 0.4, place + 0.4, color="black")
        end = max(1, row.speedup, row.least_speedup or 1)
        text = row.ratio if row.is_met else f"{row.ratio}, target missed"
        axes.annotate(text, (end, place), (5, 0), textcoords="offset points", va="center")
    names = [f"{row.work}, {row.size}\nagainst {row.peer}".replace("`", "") for row in rows]
    axes.set_yticks(range(len(rows)), names, fontsize=8.5)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.set_xlim(right=6 * max(row.speedup for row in rows))
    axes.set_xlabel("Their time divided by ours. A black tick marks the target.")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def fill(page, name, content):
    """Replace what stands between the page's comments <!-- name --> and <!-- /name -->."""
    opening = f"<!-- {name} -->"
    closing = f"<!-- /{name} -->"
    before, _, after = re.split(f"({opening}.*{closing})", page.read_text("utf-8"), flags=re.DOTALL)
    page.write_text(f"{before}{opening}\n\n{content}\n\n{closing}{after}", "utf-8")


def publish(machine, sections):
    """Write the manual's figures. `sections` maps each title to its rows."""
    rows = [row for section in sections.values() for row in section]
    headline = [row for row in rows if row.headline]
    chart(headline).savefig(DOCS / "performance.png", dpi=110)
    overheads = [row for row in headline if row.is_overhead]
    rivals = [row for row in headline if not row.is_overhead]
    fill(DOCS / "performance.md", "rivals", table(rivals))
    fill(DOCS / "performance.md", "overheads", table(overheads))
    fill(DOCS / "performance.md", "machine", f"{machine}\n\n{score(rows)}")
    fill(DOCS.parent / "README.md", "speed", against_libraries(headline))
    tables = [f"## {title}\n\n{table(section)}" for title, section in sections.items()]
    fill(DOCS / "benchmarks.md", "tables", "\n\n".join(tables))
