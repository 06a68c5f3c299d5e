#!/usr/bin/env python3
"""Reproduces the figures and plots of docs/performance.md.

The peers' benchmarks run in turn with ours if these variables name their binaries:
  FERRUE_SRSRAN_LDPC   srsRAN's ldpc_decoder_benchmark
  FERRUE_SRSRAN_PUSCH  srsRAN's pusch_processor_benchmark
  FERRUE_OAI_DLSIM     OAI's nr_dlsim, with its libraries beside it
"""

import argparse
import csv
import itertools
import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CURVES = {"ldpc": 0.1, "awgn": 0.1, "fading": 0.3, "coverage": 0.1}
"""The loss at which the SNR of each suite of curves is read."""

Curve = list[tuple[float, float]]


def run(*command: str | Path, folder: Path = ROOT, check: bool = True) -> str:
    return subprocess.run(
        command, cwd=folder, check=check, stdout=subprocess.PIPE, text=True
    ).stdout


def build() -> dict[str, Path]:
    """Our benchmarks by name."""
    targets = ["--package", "ferrue-benches", "--bins", "--bench", "kernels"]
    lines = run(
        "cargo",
        "build",
        "--release",
        "--locked",
        *targets,
        "--message-format=json-render-diagnostics",
    )
    messages = map(json.loads, lines.splitlines())
    return {
        found["target"]["name"]: Path(found["executable"])
        for found in messages
        if found.get("executable")
    }


def run_peer(variable: str, arguments: str) -> str:
    binary = Path(os.environ[variable]).resolve()
    # nr_dlsim's status says whether it reached its throughput, which below the threshold it does not.
    return run(binary, *arguments.split(), folder=binary.parent, check=False)


def number(pattern: str, text: str) -> float:
    match = re.search(pattern, text)
    if match is None:
        sys.exit(
            f"A benchmark did not print {pattern!r}. Its output ends:\n{text[-1000:]}"
        )
    return float(match[1])


def our_times(kernels: Path, pattern: str) -> dict[str, float]:
    """The median CPU time in microseconds of each benchmark whose name matches."""
    text = run(
        kernels, "--bench", "--discard-baseline", "--output-format=bencher", pattern
    )
    found = re.findall(r"test (\S+) \.\.\. bench: +([\d,]+) ns", text)
    return {
        name: float(nanoseconds.replace(",", "")) / 1000 for name, nanoseconds in found
    }


def srsran_ldpc(level: str, rate: str) -> float:
    text = run_peer("FERRUE_SRSRAN_LDPC", f"-T {level} -L 384 -I 6 -R 300")
    return 8448 / number(rf"BG=1 .* R={rate} *\| *([\d.]+)", text)


def srsran_slot() -> float:
    text = run_peer(
        "FERRUE_SRSRAN_PUSCH",
        "-P scs30_100MHz_256qam_rvall_1port_1layer -T 1 -B 1 -R 200 -m latency",
    )
    return number(r"rv=0 [^|]*\| *([\d.]+)", text)


def oai_slot() -> float:
    slots = 20
    text = run_peer(
        "FERRUE_OAI_DLSIM", f"-R 106 -b 106 -e 27 -I 8 -s 30 -S 30.1 -n {slots} -P"
    )
    stages = [
        "RX_DFT",
        "DLSCH_CHANNEL_ESTIMATION",
        "RX_PDSCH",
        "DLSCH_UNSCRAMBLING",
        "DLSCH_DECODING",
    ]
    return (
        sum(number(rf"{stage}_STATS .*\( *([\d.]+) total", text) for stage in stages)
        * 1000
        / slots
    )


@dataclass
class Race:
    """One of our benchmarks, and the peer's that does the same work."""

    ours: str
    variable: str
    theirs: Callable[[], float]


RACES = [
    Race(
        "ldpc_decode/0.333/avx512",
        "FERRUE_SRSRAN_LDPC",
        lambda: srsran_ldpc("avx512", "0.333"),
    ),
    Race(
        "ldpc_decode/0.917/avx512",
        "FERRUE_SRSRAN_LDPC",
        lambda: srsran_ldpc("avx512", "0.917"),
    ),
    Race(
        "ldpc_decode/0.333/avx2",
        "FERRUE_SRSRAN_LDPC",
        lambda: srsran_ldpc("avx2", "0.333"),
    ),
    Race(
        "ldpc_decode/0.917/avx2",
        "FERRUE_SRSRAN_LDPC",
        lambda: srsran_ldpc("avx2", "0.917"),
    ),
    Race("grid_to_crc/273_rbs_2_iterations/avx512", "FERRUE_SRSRAN_PUSCH", srsran_slot),
    Race("fft_to_crc/106_rbs_mcs_27_30_db/avx512", "FERRUE_OAI_DLSIM", oai_slot),
]


def table(heading: list[str], rows: list[list[str]]) -> str:
    return "".join(
        f"| {' | '.join(row)} |\n" for row in [heading, ["---"] * len(heading), *rows]
    )


def speed(kernels: Path) -> str:
    rows: dict[str, dict[str, float]] = defaultdict(dict)
    for name, time in our_times(kernels, "").items():
        work, _, level = name.rpartition("/")
        rows[work][level] = time
    levels = list(next(iter(rows.values())))
    cells = [
        [
            work,
            *(
                f"{times[level]:.3g}" if times[level] < 100 else f"{times[level]:.0f}"
                for level in levels
            ),
        ]
        for work, times in rows.items()
    ]
    return table(["µs", *levels], cells)


def races(kernels: Path, rounds: int) -> str:
    """Each side's best round. The peers read a wall clock, which any other load on the host would hold against them."""
    rows = []
    for race in RACES:
        if race.variable in os.environ and our_times(kernels, race.ours):
            times = [
                (our_times(kernels, race.ours)[race.ours], race.theirs())
                for _ in range(rounds)
            ]
            ours, theirs = (
                min(time[0] for time in times),
                min(time[1] for time in times),
            )
            rows.append(
                [race.ours, f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}"]
            )
    return (
        table(["work", "ferrue, µs", "peer, µs", "ratio"], rows)
        if rows
        else "No peer's binary was given.\n"
    )


def oai_curves() -> Iterator[tuple[str, Curve]]:
    for mcs, first in [(9, 4.3), (16, 10.1), (27, 19.8)]:
        text = run_peer(
            "FERRUE_OAI_DLSIM",
            f"-R 106 -b 106 -e {mcs} -I 8 -s {first} -S {first + 2} -n 200 -v 1 -t 97",
        )
        points = re.findall(r"SNR (\S+): Channel BLER \(([^,)]+)", text)
        yield f"MCS {mcs}, OAI", [(float(snr), float(loss)) for snr, loss in points]


def curves(binaries: dict[str, Path], suite: str) -> dict[str, Curve]:
    text = (
        run(binaries[suite])
        if suite in binaries
        else run(binaries["sensitivity"], suite)
    )
    found: dict[str, Curve] = defaultdict(list)
    for row in csv.DictReader(text.splitlines()):
        found[row["case"]].append((float(row["snr_db"]), float(row["loss"])))
    if suite == "awgn" and "FERRUE_OAI_DLSIM" in os.environ:
        found.update(oai_curves())
    return found


def crossing(curve: Curve, loss: float) -> str:
    """The SNR at which the curve falls through `loss`."""
    for (low, above), (high, below) in itertools.pairwise(curve):
        if above >= loss > below:
            return f"{low + (high - low) * (above - loss) / (above - below):.2f}"
    return f"below {curve[0][0]}" if curve[0][1] < loss else f"above {curve[-1][0]}"


def plot(found: dict[str, Curve], loss: float, path: Path) -> None:
    import matplotlib
    from matplotlib.figure import Figure

    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "ferrue"})
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    axes = figure.subplots()
    for case, curve in found.items():
        points = [point for point in curve if point[1] > 0]
        axes.semilogy(
            [snr for snr, _ in points],
            [loss for _, loss in points],
            marker=".",
            label=case,
        )
    axes.axhline(loss, color="grey", linestyle=":")
    axes.set(xlabel="SNR of a resource element, dB", ylabel="loss")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path, metadata={"Date": None})


def measure(suite: str, binaries: dict[str, Path], rounds: int, out: Path) -> str:
    if suite == "speed":
        return speed(binaries["kernels"])
    if suite == "peers":
        return races(binaries["kernels"], rounds)
    found, loss = curves(binaries, suite), CURVES[suite]
    plot(found, loss, out / f"{suite}.svg")
    rows = [[case, crossing(curve, loss)] for case, curve in found.items()]
    return table(["case", f"SNR for {loss:.0%} loss, dB"], rows)


def main() -> None:
    suites = ["speed", "peers", *CURVES]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "suite", nargs="*", help=f"any of {', '.join(suites)}; all by default"
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=ROOT / "target/benchmarks",
        help="where the tables and plots go",
    )
    parser.add_argument(
        "--rounds",
        type=int,
        default=5,
        help="turns that each side takes against a peer",
    )
    arguments = parser.parse_args()
    if not set(arguments.suite) <= set(suites) or arguments.rounds < 1:
        parser.error(
            f"the suites are {', '.join(suites)}, and there is at least one round"
        )
    for variable in {race.variable for race in RACES} & set(os.environ):
        if not os.access(os.environ[variable], os.X_OK):
            parser.error(f"{variable} is not the path of a program")
    arguments.out.mkdir(parents=True, exist_ok=True)
    binaries = build()
    for suite in arguments.suite or suites:
        figures = measure(suite, binaries, arguments.rounds, arguments.out)
        (arguments.out / f"{suite}.md").write_text(figures, encoding="utf-8")
        print(f"## {suite}\n\n{figures}", flush=True)


if __name__ == "__main__":
    main()
