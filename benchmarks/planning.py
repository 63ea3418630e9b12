"""The table and the picture of docs/planning.md. Takes about a quarter of an hour on one core.

Usage: python planning.py FOLDER [PRESET ...]. It resumes from what the folder holds.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from escc_env.rendering.style import colour, save_figure, tidy
from escc_experiments import evaluate

RUNS = {  # episodes, and the planners' effort
    "paper": (100, 1),
    "static": (100, 1),
    "scarce-relays": (100, 0.2),
    "crowded": (100, 0.2),
    "harsh": (100, 0.2),
    "batteries": (50, 0.2),
    "mobile": (20, 1),
    "fading": (20, 1),
}
STEPS = ("grc", "tuned", "general", "lookahead", "hindsight")


def compare(folder, preset, names=(*STEPS, "bound")):
    episodes, effort = RUNS[preset]
    planners = {name: f"{name}(effort={effort})" for name in STEPS[-2:]}
    policies = {name: planners.get(name, name) for name in names}
    return evaluate(policies, preset, episodes, out=Path(folder, preset), progress=False)


def draw(results, path):
    figure = Figure(figsize=(10, 4), layout="constrained")
    axes = figure.subplots()
    for n, name in enumerate(STEPS):
        value, low, high = zip(*([100 * x for x in r.excess(name)] for r in results.values()))
        errors = [[v - x for v, x in zip(value, low)], [x - v for v, x in zip(value, high)]]
        places = [at + 0.17 * (n - 2) for at in range(len(results))]
        style = {"label": f"{name} (clairvoyant)", "hatch": "///"} if n == 4 else {"label": name}
        bars = axes.bar(places, value, 0.16, yerr=errors, color=colour(n), **style)
        axes.bar_label(bars, fmt="%.0f", fontsize=7, padding=1)
    axes.set_xticks(range(len(results)), results)
    tidy(axes, "", "Energy over the proven bound (%)")
    axes.grid(visible=False, axis="x")
    axes.legend(frameon=False, loc="upper left", ncols=2)
    save_figure(figure, path)


if __name__ == "__main__":
    results = {preset: compare(sys.argv[1], preset) for preset in sys.argv[2:] or RUNS}
    for preset, result in results.items():
        cells = (f"{100 * result.excess(name).value:.1f}" for name in STEPS)
        print(f"| `{preset}` | {result.mean('bound').value:.4g} |", " | ".join(cells), "|")
        for over in ("tuned", "general"):
            print(
                f"  lookahead over {over}:",
                *(f"{x:+.2%}" for x in result.excess("lookahead", over)),
            )
    draw(results, Path(sys.argv[1], "results.png"))
