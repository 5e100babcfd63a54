"""Runs sample nests on a simulated cluster. It checks their results and their bytes, and prints their times."""

import argparse
import json
import re
import subprocess
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("build", type=Path)
parser.add_argument("work", type=Path)
parser.add_argument("part", choices=["results", "times", "messages"])
parser.add_argument("ranks", type=int, nargs="+")
parser.add_argument("--only", default="", help="a regular expression for the names of nests")
options = parser.parse_args()
build, work = options.build.resolve(), options.work

# Each nest with sizes at which the sequential C is quick, and with sizes for timing on 16, 64 and 256 ranks.
NESTS = {
    "algorithms/matmul": ("m=640 n=640 p=640 alpha=1.5", "m={0} n={0} p={0} alpha=1.5", (3072, 4608, 6144)),
    "algorithms/lu": ("n=800", "n={}", (4800, 6720, 9600)),
    "algorithms/cholesky": ("n=2000", "n={}", (5760, 8640, 9600)),
    "algorithms/heat2d": ("steps=6 h=1600 w=1600 rate=0.2", "steps=40 h={0} w={0} rate=0.2", (6000, 9000, 14000)),
    "algorithms/gauss_seidel": ("sweeps=3 n=2400 omega=1.3", "sweeps=20 n={} omega=1.3", (8000, 12000, 16000)),
    "algorithms/shortest_paths": ("n=768", "n={}", (3072, 4608, 6144)),
    "programs/gas_dynamics": ("ny=1024 nx=1024 most=2 end=1", "ny={0} nx={0} most=1 end=1", (4000, 7000, 9000)),
    "irregular/sparse_solver": ("n=262144 entries=1835008 most=3 tolerance=1e-9",
                                "n={0} entries={1} most=1 tolerance=1e-9", (160**3, 240**3, 420**3)),
}
NESTS = {nest: sizes for nest, sizes in NESTS.items() if re.search(options.only, nest)}
INPUTS = {"programs/gas_dynamics": ["q"], "irregular/sparse_solver": ["start", "column", "value"]}


def simulate(ranks, words, cluster=()):
    command = [build / "loopcast-simulate", *cluster, "-n", str(ranks), *words]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def run(ranks, nest, sizes, words, cluster=(), has_inputs=True):
    source = Path("tests/nests", nest + ".c")
    call = ["loopcast", "run", source, *sizes.split()]
    files = [f"{name}={work / name}.npy" for name in INPUTS.get(nest, []) if has_inputs]
    if files:
        setup = re.findall(r"^// setup: (.*)", source.read_text(), re.MULTILINE)[0]
        simulate(1, [*call, "--function", setup, *(word for file in files for word in ("--out", file))])
    report = work / "report.json"
    inputs = [word for file in files for word in ("--in", file)]
    simulate(ranks, [*call, "--function", source.stem, *inputs, *words, "--report", report], cluster)
    return json.loads(report.read_text())


def results(ranks):
    for nest, (sizes, _, _) in NESTS.items():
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
    for nest, (_, pattern, sides) in NESTS.items():
        side = sides[(ranks > 16) + (ranks > 64)]
        # A routine's second call still sets up storage, and its calls are short. One step of the gas does the same
        # work on any values, and loading its field for each call would take minutes.
        is_gas = nest == "programs/gas_dynamics"
        calls = 6 if is_gas else 3 if nest in INPUTS else 2
        report = run(ranks, nest, pattern.format(side, 7 * side), ["--repeat", str(calls)], has_inputs=not is_gas)
        simulated, predicted = min(report["seconds"]["runs"]), report["predicted"]["seconds"]
        print(f"{nest} at {side} on {ranks} ranks: {simulated:.4f} s simulated, {predicted:.4f} s predicted, "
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


for count in options.ranks:
    {"results": results, "times": times, "messages": messages}[options.part](count)
