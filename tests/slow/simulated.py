"""Runs sample nests on a simulated cluster. It checks their results and their bytes, and prints their times.

usage: simulated.py BUILD_FOLDER WORK_FOLDER results|times|messages [RANKS...]
"""

import json
import re
import subprocess
import sys
from pathlib import Path

build, work = Path(sys.argv[1]).resolve(), Path(sys.argv[2])

# Each nest with sizes at which the sequential C is quick, and with sizes for timing.
NESTS = {
    "algorithms/matmul": ("m=640 n=640 p=640 alpha=1.5", "m=4096 n=4096 p=4096 alpha=1.5"),
    "algorithms/lu": ("n=800", "n=4800"),
    "algorithms/cholesky": ("n=800", "n=4800"),
    "algorithms/heat2d": ("steps=6 h=1600 w=1600 rate=0.2", "steps=40 h=12000 w=12000 rate=0.2"),
    "algorithms/gauss_seidel": ("sweeps=3 n=2400 omega=1.3", "sweeps=10 n=8000 omega=1.3"),
    "algorithms/shortest_paths": ("n=768", "n=3072"),
    "programs/gas_dynamics": ("ny=1024 nx=1024 most=2 end=1", "ny=4000 nx=4000 most=1 end=1"),
    "irregular/sparse_solver": ("n=262144 entries=1835008 most=3 tolerance=1e-9",
                                "n=4096000 entries=28672000 most=1 tolerance=1e-9"),
}
INPUTS = {"programs/gas_dynamics": ["q"], "irregular/sparse_solver": ["start", "column", "value"]}


def simulate(ranks, words, cluster=()):
    command = [build / "loopcast-simulate", *cluster, "-n", str(ranks), *words]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def run(ranks, nest, sizes, options, cluster=()):
    source = Path("tests/nests", nest + ".c")
    call = ["loopcast", "run", source, *sizes.split()]
    files = [f"{name}={work / name}.npy" for name in INPUTS.get(nest, [])]
    if files:
        setup = re.findall(r"^// setup: (.*)", source.read_text(), re.MULTILINE)[0]
        simulate(1, [*call, "--function", setup, *(word for file in files for word in ("--out", file))])
    report = work / "report.json"
    inputs = [word for file in files for word in ("--in", file)]
    simulate(ranks, [*call, "--function", source.stem, *inputs, *options, "--report", report], cluster)
    return json.loads(report.read_text())


def results(ranks):
    for nest, (sizes, _) in NESTS.items():
        grid = ["--grid-dims", "2"] if nest in ("algorithms/lu", "algorithms/cholesky") else []
        report = run(ranks, nest, sizes, ["--check", *grid])
        assert report["environment"]["simulated"] and report["environment"]["hosts"] == -(-ranks // 16)
        received = [rank["bytes_received"] for rank in report["ranks"]]
        predicted = report["predicted"]["max_bytes_received"]
        busy = sum(rank["bytes_sent"] + rank["bytes_received"] > 0 for rank in report["ranks"])
        print(f"{nest}: right on {ranks} ranks, of which {busy} exchange data; "
              f"one receives {max(received)} bytes, and {predicted} are predicted", flush=True)
        assert busy > 1
        # A routine's prediction leaves out what depends on data.
        assert nest in INPUTS or 0.8 * predicted <= max(received) <= 1.25 * predicted


def times(ranks):
    for nest, (_, sizes) in NESTS.items():
        report = run(ranks, nest, sizes, ["--repeat", "2"])
        simulated, predicted = min(report["seconds"]["runs"]), report["predicted"]["seconds"]
        print(f"{nest} on {ranks} ranks: {simulated:.4f} s simulated, {predicted:.4f} s predicted, "
              f"ratio {simulated / predicted:.2f}", flush=True)


def messages(ranks):
    machine = work / "machine.json"
    machine.write_text('{"version": 2, "ranks_per_host": 16}')
    cluster = ["--only-messages"]
    for nest, sizes, by_hand in [("algorithms/matmul", "m=4096 n=4096 p=4096 alpha=1.5", ["summa", "4096", "256"]),
                                 ("algorithms/heat2d", "steps=64 h=8192 w=8192 rate=0.2", ["halo", "8192", "64"])]:
        own = min(run(ranks, nest, sizes, ["--machine", machine], cluster)["seconds"]["runs"])
        rows, squares = (float(simulate(ranks, [build / "hand_written.so", *by_hand, side], cluster)) for side in "14")
        print(f"{nest} on {ranks} ranks: {own:.6f} s of messages; by hand {rows:.6f} s with hosts in rows, "
              f"and {squares:.6f} s in squares", flush=True)


for count in sys.argv[4:]:
    {"results": results, "times": times, "messages": messages}[sys.argv[3]](int(count))
