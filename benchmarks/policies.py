"""The energies of the policies that we ship."""

import runpy

import numpy as np
from matplotlib.figure import Figure

import escc_env
from benchmarks.harness import ROOT, part, percent, rounded, timed
from escc_agents.general import fit_general
from escc_agents.scenario_family import draw_scenario, with_task
from escc_env import PRESETS, load_scenario
from escc_env.rendering.style import colour, save_figure, tidy
from escc_experiments import evaluate, sweep

RUNGS = ("grc", "tuned", "general", "lookahead", "hindsight")
LADDERS = {  # episodes, and the planners' effort
    "paper": (100, 1),
    "static": (100, 1),
    "scarce-relays": (100, 0.2),
    "crowded": (100, 0.2),
    "harsh": (100, 0.2),
    "batteries": (50, 0.2),
    "mobile": (20, 1),
    "fading": (20, 1),
}
FITTED = {"grc": "grc", "tuned": "tuned", "general": "general", "bare": "general(trust=1)"}
PAIRS = {
    "`tuned` over `grc`": ("tuned", "grc"),
    "`general` over `tuned`": ("general", "tuned"),
    "Bare over `tuned`": ("bare", "tuned"),
}
UNUSUAL = {
    "3 pairs, 0.1 arrivals a second": {"initial_pairs": 3, "arrival_rate": 0.1},
    "Admission control at 0.5 W": {"admission_control": True, "blocking_power_w": 0.5},
    "No relays": {"relays": 0},
}
FIRST_TESTED = 64
"""The first seed of the random scenarios on which nothing was trained or chosen."""
MEASURED = {"tx_power_dbm": 0}
"""Neither trace states its power. This only scales the energies."""
TRACES = {
    "strasbourg_1.k7.gz": "gains",
    "evalab_1.k7.gz": "gains",
    "fcd.xml": "movement",
    "ns2mobility.tcl": "movement",
    "scen-670x670-50-600-20-0": "movement",
}


def planners(effort):
    return {name: f"{name}(effort={effort})" for name in RUNGS[-2:]}


def draw_ladder(results):
    figure = Figure(figsize=(10, 4), layout="constrained")
    axes = figure.subplots()
    for n, name in enumerate(RUNGS):
        value, low, high = 100 * np.transpose([result.excess(name) for result in results.values()])
        places = np.arange(len(results)) + 0.17 * (n - 2)
        style = {"label": name}
        if name == "hindsight":
            style = {"label": "hindsight (clairvoyant)", "hatch": "///"}
        errors = [value - low, high - value]
        bars = axes.bar(places, value, 0.16, yerr=errors, color=colour(n), **style)
        axes.bar_label(bars, fmt="%.0f", fontsize=7, padding=1)
    axes.set_xticks(range(len(results)), results)
    tidy(axes, "", "Energy over the proven bound (%)")
    axes.grid(visible=False, axis="x")
    axes.legend(frameon=False, loc="upper left", ncols=2)
    save_figure(figure, ROOT / "docs" / "images" / "results.png")


@part
def ladder(folder):
    results = {}
    for preset, (episodes, effort) in LADDERS.items():
        policies = {name: name for name in (*RUNGS, "bound")} | planners(effort)
        result = results[preset] = evaluate(policies, preset, episodes, out=folder / preset)
        yield {
            "Preset": f"`{preset}`",
            "Episodes, effort": f"{episodes}, {effort}",
            "`bound` (J)": rounded(result.mean("bound").value),
            **{f"`{name}`": f"{100 * result.excess(name).value:.1f}" for name in RUNGS},
        }
    draw_ladder(results)


@part
def presets(folder):
    cases = {f"`{name}`": (s, 2000) for name, s in PRESETS.items() if not s.interference}
    cases |= {name: (load_scenario(**fields), 300) for name, fields in UNUSUAL.items()}
    for n, (name, (scenario, episodes)) in enumerate(cases.items()):
        result = evaluate(FITTED, scenario, episodes, out=folder / str(n))
        excesses = {title: result.excess(*pair) for title, pair in PAIRS.items()}
        yield {
            "Scenario": name,
            "`grc` (J)": rounded(result.mean("grc").value, 4),
            **{title: percent(excess) for title, excess in excesses.items()},
            "Bare over `tuned`": f"{100 * excesses['Bare over `tuned`'].value:+.1f}",
        }


def _fit_and_play(path, scenario):
    """Each of `PAIRS` with its interval, and the processor's seconds for the fits."""
    if not path.exists():
        _, seconds = timed(fit_general, scenario)
        result = evaluate(FITTED, scenario, 300)
        np.savez(path, excesses=[result.excess(*pair) for pair in PAIRS.values()], seconds=seconds)
    return np.load(path)


@part
def scenarios(folder):
    fit_general(load_scenario("static", initial_pairs=1))  # so that no fit includes compiling
    for words, task, count in (
        ("as drawn", None, 32),
        ("with late links and levels", "outage", 8),
        ("with batteries", "batteries", 8),
    ):
        played = []
        for seed in range(FIRST_TESTED, FIRST_TESTED + count):
            _, drawn = draw_scenario(seed)
            scenario = with_task(task, seed, drawn) if task else drawn
            played.append(_fit_and_play(folder / f"{task}-{seed}.npz", scenario))
        row = {"Scenarios": f"{count} {words}"}
        for n, title in enumerate(PAIRS):
            value, low, high = np.transpose([each["excesses"][n] for each in played])
            row[title] = f"{100 * value.mean():+.1f}; {(high < 0).sum()}, {(low > 0).sum()}"
        seconds = [float(each["seconds"]) for each in played]
        yield row | {"Fits (s): median, most": f"{np.median(seconds):.0f}, {max(seconds):.0f}"}


@part
def traces(folder):
    """Nothing here is trained on, so both parts of each trace are scored."""
    if missing := [name for name in TRACES if not (folder / name).exists()]:
        print(f"traces: left as it is, since {folder} lacks {', '.join(missing)}")
        return
    for name, kind in TRACES.items():
        options = {kind: folder / name, **(MEASURED if kind == "gains" else {})}
        train, test, _ = escc_env.import_episodes(40, **options)
        result = evaluate(FITTED, load_scenario(train + test))
        yield {
            "Trace": f"`{name}`",
            **{title: f"{100 * result.excess(*pair).value:+.1f}" for title, pair in PAIRS.items()},
        }


@part
def moves(folder):
    grid, policies = {"switch_energy_j": [0, 0.3, 1, 10]}, ("online", "grc", "tuned")
    points = sweep(grid, policies, "mobile", 50, out=folder / "sweep")
    for policy in policies:
        yield {"Policy": f"`{policy}`"} | {
            f"{result.point['switch_energy_j']} J": "{:.0f}, {:.0f}".format(
                result.mean(policy).value, result.mean(policy, "moved_pairs").value
            )
            for result in points
        }


@part
def margins(folder):
    margins_db = PRESETS["outage"].margins_db
    policies = {f"`grc` at {db:g} dB": f"grc(level={n})" for n, db in enumerate(margins_db)}
    policies |= {f"`{name}`": name for name in ("max-min", "tuned", "bound")}
    result = evaluate(policies, "outage", 500, out=folder / "outage")
    for name, policy in policies.items():
        row = {"Policy": name, "Energy (J)": rounded(result.mean(name).value)}
        if policy != "bound":
            row["Outage (%)"] = f"{100 * result.mean(name, 'outage_share').value:.1f}"
        yield row


@part
def sum_rate(folder):
    result = runpy.run_path(ROOT / "examples" / "sum_rate.py")["compare"](2000)
    for name in ("all on", "WMMSE", "grc"):
        yield {
            "Policy": name,
            "Sum rate (bit/s/Hz)": "{:.2f} [{:.2f}, {:.2f}]".format(*result.mean(name, "sum rate")),
            "Less WMMSE's": "{:+.3f} [{:+.3f}, {:+.3f}]".format(
                *result.difference(name, "WMMSE", "sum rate")
            ),
        }
