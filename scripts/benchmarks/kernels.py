"""The time of the kernels, alone and in turn with the peers'."""

import os
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from .tools import number, run, run_peer, table


def our_times(kernels: Path, pattern: str) -> dict[str, float]:
    """The median CPU time in microseconds of each benchmark whose name matches."""
    text = run(kernels, "--bench", "--discard-baseline", "--output-format=bencher", pattern)
    found = re.findall(r"test (.+?) \.\.\. bench: +([\d,]+) ns", text)
    return {name: float(nanoseconds.replace(",", "")) / 1000 for name, nanoseconds in found}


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
    text = run_peer("FERRUE_OAI_DLSIM", f"-R 106 -b 106 -e 27 -I 8 -s 30 -S 30.1 -n {slots} -P")
    stages = [
        "RX_DFT",
        "DLSCH_CHANNEL_ESTIMATION",
        "RX_PDSCH",
        "DLSCH_UNSCRAMBLING",
        "DLSCH_DECODING",
    ]
    return sum(number(rf"{stage}_STATS .*\( *([\d.]+) total", text) for stage in stages) * 1000 / slots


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


def speed(kernels: Path, resolve: Path) -> str:
    rows: dict[str, dict[str, float]] = defaultdict(dict)
    for name, time in our_times(kernels, "").items():
        work, _, level = name.rpartition("/")
        rows[work][level] = time
    levels = list(next(iter(rows.values())))

    def cell(time: float | None) -> str:
        return "" if time is None else f"{time:.3g}" if time < 100 else f"{time:.0f}"

    cells = [[work, *(cell(times.get(level)) for level in levels)] for work, times in rows.items()]
    procedures = [[name, cell(time)] for name, time in our_times(resolve, "").items()]
    return table(["µs", *levels], cells) + "\n" + table(["procedures", "µs"], procedures)


def races(kernels: Path, rounds: int) -> str:
    """The medians of the rounds, and the ratio of each side's best, which other load on the host cannot raise."""
    rows = []
    for race in RACES:
        if race.variable in os.environ and our_times(kernels, race.ours):
            times = [(our_times(kernels, race.ours)[race.ours], race.theirs()) for _ in range(rounds)]
            ours, theirs = zip(*times, strict=True)
            figures = [median(ours), median(theirs), median(theirs) / median(ours), min(theirs) / min(ours)]
            rows.append([race.ours, *(f"{figure:.1f}" for figure in figures)])
    heading = ["work", "ferrue, µs", "peer, µs", "ratio", "of the best rounds"]
    return table(heading, rows) if rows else "No peer's binary was given.\n"
