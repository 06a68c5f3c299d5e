"""The load, the latency and the memory of the whole UE."""

import csv
import json
import os
import statistics
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

from .tools import Curve, plot, run, table


def recordings(ferrue: Path, rounds: int) -> str:
    """The `load` of one thread on the recordings of real gNBs."""
    if "FERRUE_TESTDATA" not in os.environ:
        return "FERRUE_TESTDATA does not name the recordings.\n"
    rows = []
    for path in sorted(Path(os.environ["FERRUE_TESTDATA"]).glob("recordings/srsran_*/truth.json")):
        truth = json.loads(path.read_text(encoding="utf-8"))
        given = [f"--rnti={truth['c_rnti']}", f"--rrc=CellGroupConfig:{truth['cell_group_config_hex']}"]
        outputs = [
            run(ferrue, "decode", path.with_name("dl.sigmf-meta"), "--threads=1", "--json", *given)
            for _ in range(rounds)
        ]
        loads = [json.loads(output.splitlines()[-1])["load"] for output in outputs]
        rows.append([path.parent.name, f"{statistics.median(loads):.2f}"])
    return table(["recording", "load"], rows)


def load(binary: Path, out: Path) -> str:
    curves: dict[str, Curve] = defaultdict(list)
    rows = []
    for row in csv.DictReader(run(binary).splitlines()):
        errors, load, gain = (float(row[key]) for key in ("block_errors", "load", "gain"))
        curves[row["case"]].append((float(row["mhz"]), load))
        rows.append([row["case"], row["mhz"], f"{errors:.1%}", f"{load:.2f}", f"{gain:.2f}"])
    plot(curves, ("bandwidth, MHz", "load of one thread"), 1.0, out / "load.svg", ("linear", "linear"))
    return table(["signal", "MHz", "block errors", "load", "two threads against one"], rows)


def latency(binary: Path, out: Path) -> str:
    found: dict[tuple[str, str], dict[float, float]] = defaultdict(dict)
    for threads in ("1", "2"):
        for row in csv.DictReader(run(binary, threads).splitlines()):
            case = f"{row['case']}, --threads {threads}"
            found[case, row["count"]][float(row["share"])] = float(row["microseconds"])
    curves = {case: [(time, 1 - share) for share, time in times.items()] for (case, _), times in found.items()}
    plot(curves, ("µs", "share that takes longer"), 0.01, out / "latency.svg", ("log", "log"))
    rows = [[*case, *(f"{times[share]:.0f}" for share in (0.5, 0.99, 0.999, 1.0))] for case, times in found.items()]
    return table(["µs", "count", "median", "99 %", "99.9 %", "longest"], rows)


def reconfiguration(ferrue: Path, rounds: int) -> str:
    """The longest times of the control stage and of RRC, in a run with six reconfigurations and no traffic.

    Without traffic the control stage waits for no long PDSCH, which in lock step would be its longest time.
    """
    timers = ["ms10240", "ms5120", "ms10240", "ms5120", "ms10240"]
    steps = [
        f"{{ slot = {40 * number}, reconfiguration.timeAlignmentTimer = '{timer}' }}"
        for number, timer in enumerate(timers, start=1)
    ]
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "ue.toml"
        path.write_text(
            f"traffic.bits_per_second = 0\n[loopback]\nlimit_ms = 400\nscript = [{', '.join(steps)}]\n"
            "cell = { duplex = 'fdd', bandwidth_mhz = 5 }\ntraffic.bits_per_second = 0",
            encoding="utf-8",
        )
        outputs = [run(ferrue, "run", path, "--threads=1", "--json") for _ in range(rounds)]
    summaries = [json.loads(output.splitlines()[-1]) for output in outputs]
    rows = []
    for stage in ("control", "rrc"):
        times = [summary["stages"][stage]["max_us"] for summary in summaries]
        rows.append([stage, *(f"{time:.0f}" for time in (statistics.median(times), min(times), max(times)))])
    return table(["longest time in a run, µs", "median", "least", "most"], rows)


def ping(ferrue: Path) -> str:
    """Round trips in air time, on DDDSU with a scheduling request in each period.

    The interval is no multiple of that period, so the echoes start in each of its slots.
    """
    echoes = ["--ping=10.45.0.1", "--count=100", "--interval=0.0205", "--json"]
    rows = []
    with tempfile.TemporaryDirectory() as name:
        path = Path(name) / "ue.toml"
        path.write_text(
            "loopback.cell = { downlink_slots = 3, uplink_slots = 1, sr_period_slots = 5 }", encoding="utf-8"
        )
        for case, flags in (("idle", []), ("beside a full uplink", ["--send=10.45.0.1"])):
            events = [json.loads(line) for line in run(ferrue, "run", path, *echoes, *flags).splitlines()]
            times = [event["rtt_ms"] for event in events if event["event"] == "ping" and event["ok"]]
            figures = (min(times), statistics.median(times), max(times))
            rows.append([case, str(len(times)), *(f"{time:.1f}" for time in figures)])
    return table(["ms of air", "answered", "least", "median", "most"], rows)


def memory(ferrue: Path) -> str:
    """The UE reads a recording, so that the gNB's memory does not count. That takes 3 GB of disk."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "ue.toml").write_text(
            "[loopback]\nlimit_ms = 1550\ncell = { bandwidth_mhz = 100, antennas = 2 }\n"
            "downlink.snr_db = 29\ntraffic = { mcs_table = 'qam256', dl_mcs = 27, dl_layers = 2 }",
            encoding="utf-8",
        )
        run(ferrue, "run", "ue.toml", "--record=ue", folder=folder)
        rows = []
        for slots in (300, 3000):
            ue = subprocess.Popen([ferrue, "decode", folder / "ue", f"--slots={slots}"], stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(ue.pid, 0)
            ue.returncode = status
            rows.append([str(slots), f"{usage.ru_maxrss * 1024 / 1e6:.0f}" if status == 0 else "failed"])
    return table(["slots", "peak memory, MB"], rows)
