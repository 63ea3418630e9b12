import dataclasses
import io
import itertools
import re
import sys
import time
import types
from xml.etree import ElementTree

import numpy as np
import pytest
from markdown_it import MarkdownIt
from rich.cells import cell_len

import escc_env
from escc_experiments import evaluate, sweep
from escc_experiments.reproduction import figures
from escc_experiments.running.progress_bar import progress_bar
from helpers import line_network

ODD = r"[a](b) <i>&amp; | *c* _d_ `e` $f$ 5% #1 ~~g~~ ^{h} \ --"


@pytest.fixture(scope="module")
def result():
    return evaluate(episodes=3, progress=False)


def renamed(result, name):
    """With the name as the reference too, and a failed episode for a note to name."""
    failed = [*result.rows["grc"][:2], {"seed": 2, "error": "broke"}]
    rows = {name: failed, "online": result.rows["online"]}
    return dataclasses.replace(result, rows=rows, point={"network": name})


def read_html(text):
    """The rows of cells, and all other text."""
    page = ElementTree.fromstring(f"<div>{text}</div>")
    rows = [["".join(cell.itertext()) for cell in row] for row in page.iter("tr")]
    return rows, ["".join(e.itertext()) for e in page.iter() if e.tag in ("caption", "p")]


@pytest.mark.parametrize("scale", [1, 1.2345e-9, 1e5, 1e20])
def test_the_table_fits_80_columns_with_all_its_numbers(result, scale):
    rows = {
        name: [row | {"energy_j": row["energy_j"] * scale} for row in played]
        for name, played in result.rows.items()
    }
    scaled = dataclasses.replace(result, rows=rows)
    lines = str(scaled).splitlines()
    assert max(map(len, lines)) <= 80
    for name, *cells in read_html(scaled._repr_html_())[0]:
        shown = [re.split("  +", line)[1:] for line in lines if line.startswith(f"{name}  ")]
        assert [*itertools.chain(*shown)] == cells


def test_the_table_shows_the_episodes_means(result):
    row = next(line for line in str(result).splitlines() if line.startswith("online"))
    energy, _, _, excess, *_ = map(float, re.findall(r"[\d.]+", row))
    online = result.energy_j("online")
    assert energy == pytest.approx(online.mean(), rel=1e-3)
    assert excess == pytest.approx(100 * (online.sum() / result.bound_j.sum() - 1), abs=0.051)


@pytest.mark.parametrize("name", ["runs/" + "x" * 50, "y" * 200, "方策" * 30])
def test_long_names_are_whole_within_80_columns(result, name):
    text = str(renamed(result, name))
    assert max(map(cell_len, text.splitlines())) <= 80
    assert text.replace("\n", "").count(name) == 3  # the title, a row and a note
    short = str(renamed(result, "z"))
    assert re.findall(r"\S+ \[.*?\]", text) == re.findall(r"\S+ \[.*?\]", short)


def test_html_and_markdown_read_back_as_the_same_names_numbers_and_notes(result):
    odd = renamed(result, ODD)
    rows, paragraphs = read_html(odd._repr_html_())
    assert [row[0] for row in rows] == ["policy", ODD, "online"]
    assert paragraphs == [f"network = {ODD}", *odd.to_dict()["notes"]]
    assert f"{ODD} failed 1 of 3 episodes" in paragraphs[-1]
    parser = MarkdownIt().enable(["table", "strikethrough"])
    assert read_html(parser.render(odd.to_markdown())) == (rows, paragraphs)


def test_latex_escapes_names_and_keeps_the_numbers_and_notes(result):
    odd = renamed(result, "[a_b] & 5% $#{}~^\\--\n")
    text = odd.to_latex()
    name = (
        r"{[}a\_b{]} \& 5\% \$\#\{\}\textasciitilde{}\textasciicircum{}\textbackslash{}-{}-"
        r"\textbackslash{}n"
    )
    rows = [line[:-3].split(" & ") for line in text.splitlines() if line.endswith(r" \\")]
    assert [row[0] for row in rows] == ["policy", name, "online"]
    numbers = [[cell.replace("$-$", "-") for cell in row[1:]] for row in rows[1:]]
    assert numbers == [row[1:] for row in read_html(odd._repr_html_())[0][1:]]
    assert f"Policy {name} failed 1 of 3 episodes" in text
    assert not re.search(r"(?<!\\)%", text)


@pytest.mark.filterwarnings("error")
def test_a_sweeps_frames_concatenate():
    import pandas

    results = sweep({"relays": [0, 2]}, ["grc", "online"], episodes=3, seed=5, progress=False)
    frame = pandas.concat([result.to_pandas() for result in results], ignore_index=True)
    keys = frame.set_index(["relays", "policy", "seed"]).index
    assert list(keys) == list(itertools.product([0, 2], ["grc", "online"], [5, 6, 7]))
    assert frame.energy_j[9:].tolist() == results[1].energy_j("online").tolist()
    assert frame.bound_j.dtype == np.float64


def test_a_frame_keeps_failed_episodes_and_the_notes(result):
    frame = renamed(result, "mine").to_pandas()
    assert frame[frame.energy_j.isna()][["policy", "seed", "error"]].to_numpy().tolist() == [
        ["mine", 2, "broke"]
    ]
    assert "mine failed 1" in frame.attrs["notes"][-1]


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_output_that_is_not_utf8_gets_ascii(encoding, result, escc, monkeypatch):
    from escc_experiments.cli import run

    escc_env.save_network(line_network(pair_names=["p" * 60], relay_names=["r" * 60]), "a.json")
    stream = Terminal(io.BytesIO(), encoding, write_through=True)
    with monkeypatch.context() as patch:
        patch.setenv("TERM", "xterm")
        patch.setattr(sys, "stdout", stream)
        patch.setattr(sys, "stderr", stream)
        print(renamed(result, "λ"))
        assert run(["compare", "--policies", "grc", "--episodes", "2"]) == 0
        assert run(["solve", "a.json"]) == 0
        with progress_bar("apples", True) as report:
            time.sleep(0.11)  # the bar is drawn ten times a second
            report(1, 2)
    text = stream.buffer.getvalue().decode("ascii")
    assert all(part in text for part in ("-----", r"\u03bb", "source (W)", "1/2", "apples"))


def test_a_notebook_shows_a_table_and_progress_without_widgets(tmp_path, monkeypatch):
    from jupyter_client import KernelManager
    from jupyter_client.kernelspec import KernelSpecManager

    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    manager = KernelManager(
        ip="127.0.0.1",
        connection_file=str(tmp_path / "kernel.json"),
        kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),  # leaves only this Python's kernel
    )
    cell = (
        "import sys; sys.modules['ipywidgets'] = None\n"
        "import escc_experiments\n"
        "result = escc_experiments.evaluate(['grc', 'online'], episodes=3)\n"
        "print(result)\n"
        "result"
    )
    messages = []
    manager.start_kernel()
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(120)
        reply = client.execute_interactive(cell, output_hook=messages.append, timeout=600)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok"
    contents = [message["content"] for message in messages]
    out, err = (
        "".join(c["text"] for c in contents if c.get("name") == n) for n in ("stdout", "stderr")
    )
    (shown,) = (content["data"] for content in contents if "data" in content)
    assert [row[0] for row in read_html(shown["text/html"])[0]] == ["policy", "grc", "online"]
    assert shown["text/plain"] == out.rstrip()
    assert "episodes: " in err
    assert "ipywidgets" not in err


@pytest.mark.parametrize(
    "span", [(0.011, 0.012), (0.002, 0.009), (0.0011, 0.03), (0.004, 0.3), (1e-4, 10), (0.5, 0.5)]
)
def test_figure_6s_tick_labels_do_not_overlap(span, tmp_path, monkeypatch):
    records = [
        {"accelerated": s, "plain": s, "accelerated_closed": True, "plain_closed": True}
        for s in np.geomspace(*span, 5)
    ]
    saved = []
    monkeypatch.setattr(figures, "save_both", lambda figure, stem: saved.append(figure))
    figures.bnb_figure(types.SimpleNamespace(series=lambda *_, **__: records), True)(tmp_path)
    (figure,) = saved
    figure.draw_without_rendering()
    labels = [t for axes in figure.axes for t in axes.get_xticklabels(which="both") if t.get_text()]
    boxes = [label.get_window_extent().padded(2) for label in labels]
    assert len(boxes) >= 4
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
