"""Time against rows, on log-log axes."""

from pathlib import Path

from matplotlib.figure import Figure

_LINES = {
    "pymcdm": ("pymcdm", "#9333ea"),
    "pairs": ("all pairs in NumPy", "#b91c1c"),
    "numpy": ("sorted NumPy script, in memory", "#b45309"),
    "polars": ("the same in Polars", "#15803d"),
    "floor": ("sort floor (DuckDB's sorts alone)", "#8a94a0"),
    "ours": ("promethee-scale", "#2563a8"),
}


def plot_growth(series: dict[str, dict[int, float]], limits: str, path: Path) -> None:
    figure = Figure((7.5, 4.2), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name, (label, colour) in _LINES.items():
        width = 2.6 if name == "ours" else 1.3
        axes.loglog(list(series[name]), list(series[name].values()), "o-", ms=3, lw=width, color=colour, label=label)
    axes.set(xlabel="rows", ylabel="median seconds, whole process", title=f"One uniform linear criterion. {limits}.")
    axes.title.set_fontsize(10)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False, fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3)
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path)
