"""The time that PDCP takes for a packet, alone and in turn with OpenSSL's AES."""

import shutil
import subprocess
from pathlib import Path
from statistics import median

from .kernels import our_times
from .tools import number, table

# As in benches/benches/ciphers.rs.
PACKET_BYTES = 1400

WORKS = ["protect", "receive"]


def openssl_time(*algorithm: str) -> float:
    """The microseconds that `openssl speed` takes for a packet. Like our benchmark, it counts CPU time."""
    command = ["openssl", "speed", "-mr", "-seconds", "1", "-bytes", str(PACKET_BYTES), *algorithm]
    text = subprocess.run(command, check=False, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout
    bytes_per_second = number(r"\+F:\d+:[^:]+:([\d.]+)", text)
    return 1e6 * PACKET_BYTES / bytes_per_second


def all_pairs(ciphers: Path) -> str:
    times = our_times(ciphers, "")
    pairs = dict.fromkeys(name.partition("/")[2] for name in times)
    rows = [[pair.replace("_", " and "), *(f"{times[f'{work}/{pair}']:.2f}" for work in WORKS)] for pair in pairs]
    return table([f"{PACKET_BYTES} bytes", *(f"{work}, µs" for work in WORKS)], rows)


def beside_openssl(ciphers: Path, rounds: int) -> str:
    """NEA2 with NIA2 against AES-128-CTR plus CMAC: the medians of the rounds, and the ratio of each side's best."""
    if shutil.which("openssl") is None:
        return "There is no `openssl` on the PATH to compare with.\n"
    our_rounds = []
    theirs = []
    for _ in range(rounds):
        our_rounds.append(our_times(ciphers, "NEA2_NIA2"))
        theirs.append(openssl_time("-evp", "aes-128-ctr") + openssl_time("-cmac", "aes-128-cbc"))
    rows = []
    for work in WORKS:
        ours = [times[f"{work}/NEA2_NIA2"] for times in our_rounds]
        figures = [median(ours), median(theirs), median(ours) / median(theirs), min(ours) / min(theirs)]
        rows.append([work, *(f"{figure:.2f}" for figure in figures)])
    return table(["NEA2 and NIA2", "ferrue, µs", "OpenSSL, µs", "ferrue / OpenSSL", "of the best rounds"], rows)


def measure(ciphers: Path, rounds: int) -> str:
    return all_pairs(ciphers) + "\n" + beside_openssl(ciphers, rounds)
