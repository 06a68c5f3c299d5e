"""Running the benchmarks, and showing what they say."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent.parent

Curve = list[tuple[float, float]]


def run(*command: str | Path, folder: Path = ROOT, check: bool = True) -> str:
    return subprocess.run(command, cwd=folder, check=check, stdout=subprocess.PIPE, text=True).stdout


def build() -> dict[str, Path]:
    """The UE and our benchmarks by name."""
    targets = [
        "--package",
        "ferrue-benches",
        "--package",
        "ferrue",
        "--bins",
        "--bench",
        "ciphers",
        "--bench",
        "kernels",
        "--bench",
        "resolve",
    ]
    lines = run(
        "cargo",
        "build",
        "--release",
        "--locked",
        *targets,
        "--message-format=json-render-diagnostics",
    )
    messages = map(json.loads, lines.splitlines())
    return {found["target"]["name"]: Path(found["executable"]) for found in messages if found.get("executable")}


def run_peer(variable: str, arguments: str) -> str:
    binary = Path(os.environ[variable]).resolve()
    # nr_dlsim's status says whether it reached its throughput, which below the threshold it does not.
    return run(binary, *arguments.split(), folder=binary.parent, check=False)


def number(pattern: str, text: str) -> float:
    match = re.search(pattern, text)
    if match is None:
        sys.exit(f"A benchmark did not print {pattern!r}. Its output ends:\n{text[-1000:]}")
    return float(match[1])


def table(heading: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [heading, ["---"] * len(heading), *rows])


def plot(
    curves: dict[str, Curve],
    labels: tuple[str, str],
    line: float,
    path: Path,
    scales: tuple[str, str] = ("linear", "log"),
) -> None:
    """Draws the curves, and a dotted line across at `line`."""
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "ferrue"})
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    axes = figure.subplots()
    for case, curve in curves.items():
        points = [point for point in curve if point[1] > 0]
        axes.plot([x for x, _ in points], [y for _, y in points], marker=".", label=case)
    axes.axhline(line, color="grey", linestyle=":")
    axes.set(xlabel=labels[0], ylabel=labels[1], xscale=scales[0], yscale=scales[1])
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, metadata={"Date": None})
