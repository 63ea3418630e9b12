"""What the benchmarks share: parts, their tables, and timing on a machine whose speed drifts."""

import platform
import re
import statistics
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
PARTS = {}


def part(function):
    """A part is given a folder of its own, and yields its table's rows as dicts."""
    PARTS[function.__name__] = function
    return function


def table(rows):
    columns = [*dict.fromkeys(column for row in rows for column in row)]
    lines = [columns, *([str(row.get(column, "")) for column in columns] for row in rows)]
    header, *body = (f"| {' | '.join(cells)} |" for cells in lines)
    return "\n".join([header, "|" + "---|" * len(columns), *body])


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return named[1] if named else platform.processor()


def _measure(name, folder):
    """The part's table, from the folder if it is there. None if the part has no rows."""
    if not (kept := folder / "table.md").exists():
        folder.mkdir(parents=True, exist_ok=True)
        rows = []
        for row in PARTS[name](folder):
            rows.append(row)
            print(f"{name}:", *row.values(), sep="  ", flush=True)
        if not rows:
            return None
        kept.write_text(f"{table(rows)}\n\n*Part `{name}`, on {processor()}.*", encoding="utf-8")
    return kept.read_text(encoding="utf-8")


def write_page(page, folder, names):
    """Replace what stands between `<!-- NAME -->` and `<!-- end -->`, as each part is done."""
    for name in names:
        if measured := _measure(name, folder / name):
            before, mark, rest = page.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
            after = rest[rest.index("<!-- end -->") :]
            page.write_text(f"{before}{mark}\n{measured}\n\n{after}", encoding="utf-8")


def percent(estimate):
    return "{:+.1f} [{:+.1f}, {:+.1f}]".format(*(100 * x for x in estimate))


def rounded(value, digits=3):
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def timed(function, *arguments, **options):
    """The result, and the processor's seconds for it."""
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def rate(count, function, *arguments):
    """How many a second, by the clock."""
    started = time.perf_counter()
    function(*arguments)
    return count / (time.perf_counter() - started)


def take_turns(runners, turns):
    """Each runner's results. The first turn may compile, and is left out."""
    rates = {name: [] for name in runners}
    for _ in range(1 + turns):
        for name, run in runners.items():
            rates[name].append(run())
    return {name: measured[1:] for name, measured in rates.items()}


def ratio(top, bottom):
    """The median of the turns' ratios, with its quartiles."""
    low, middle, high = statistics.quantiles(np.divide(top, bottom), n=4, method="inclusive")
    return f"{middle:.2f} ({low:.2f}-{high:.2f})"


def _legal_actions(info, space, rng):
    """Uniform over the mask, or over the space if the environment has no mask."""
    if "action_mask" not in info:
        return space.sample()
    return (info["action_mask"] * (1 + rng.random(info["action_mask"].shape))).argmax(-1)


def single_runner(env, steps):
    """Records legal actions, and returns a function that replays them and gives their rate."""
    rng, actions = np.random.default_rng(0), []
    env.action_space.seed(0)
    _, info = env.reset(seed=0)
    for _ in range(steps):
        actions.append(_legal_actions(info, env.action_space, rng).tolist())
        _, _, terminated, truncated, info = env.step(actions[-1])
        if terminated or truncated:
            _, info = env.reset()

    def replay():
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return lambda: rate(steps, replay)


def vector_runner(envs, steps):
    """As `single_runner`. A step that only resets an environment takes time but does not count."""
    rng, actions, decisions = np.random.default_rng(0), [], 0
    envs.action_space.seed(0)
    _, info = envs.reset(seed=0)
    ended = np.zeros(envs.num_envs, bool)
    for _ in range(steps):
        actions.append(_legal_actions(info, envs.action_space, rng))
        decisions += np.count_nonzero(info.get("chooses", ~ended))
        _, _, terminated, truncated, info = envs.step(actions[-1])
        ended = terminated | truncated

    def replay():
        envs.reset(seed=0)
        for action in actions:
            _ = envs.step(action)  # held, as a training loop holds it

    return lambda: rate(decisions, replay)
