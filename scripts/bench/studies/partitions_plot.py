"""Draw the study `partitions`."""

from pathlib import Path

from matplotlib.figure import Figure

from bench.studies.layouts import Layout


def plot_layouts(tables: list[list[Layout]], path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    shuffled, shares = figure.subplots(1, 2)
    counts = [layout.partitions for layout in tables[0]]
    for layouts in tables:
        shuffled.loglog(counts, [layout.bytes_per_record for layout in layouts], "o-")
        heaviest = [layout.heaviest_share for layout in layouts]
        shares.loglog(counts, heaviest, "o-", label=layouts[0].table)
    shares.loglog(counts, [1 / count for count in counts], ":", color="grey", label="an even share")
    shares.legend()
    for panel, label in ((shuffled, "shuffled bytes a record"), (shares, "heaviest task's share")):
        panel.set_xticks(counts, [f"{count:,}" for count in counts])
        panel.set_xticks([], minor=True)
        panel.set(xlabel="partitions", ylabel=label)
        panel.grid(alpha=0.3)
    figure.savefig(path, dpi=100)
