"""The table of docs/planning.md: energy against the number of moves, as their price varies."""

from escc_experiments import sweep

POLICIES, PRICES_J = ("online", "grc", "tuned"), [0, 0.1, 0.3, 1, 3, 10]

if __name__ == "__main__":
    for result in sweep(
        {"switch_energy_j": PRICES_J}, [*POLICIES, "bound"], "mobile", 50, progress=False
    ):
        cells = (
            f"{result.mean(p).value:.0f} | {result.mean(p, 'moved_pairs').value:.0f}"
            for p in POLICIES
        )
        print(f"| {result.point['switch_energy_j']} |", " | ".join(cells), "|")
    print(f"bound: {result.bound_j.mean():.0f} J")
