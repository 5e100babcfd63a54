"""Prints the predicted efficiency of nests on many ranks, with sides 16 times as long as those of their benchmarks.

usage: efficiency.py LOOPCAST RANKS NEST.c...
"""

import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from os import cpu_count
from pathlib import Path
from typing import Any

GROWTH = 16
COUNTS_OF_TIME_STEPS = {"steps", "sweeps", "pairs"}


def long_sizes(nest: Path) -> list[str]:
    line = re.findall(r"^// bench: (.*)", nest.read_text(), re.MULTILINE)[0]
    pairs = [word.split("=") for word in line.split()]
    return [f"{name}={int(value) * GROWTH if value.isdigit() and name not in COUNTS_OF_TIME_STEPS else value}"
            for name, value in pairs]


def explain(command: str, nest: Path, ranks: int) -> Any:
    words = [command, "explain", str(nest), *long_sizes(nest), "--ranks", str(ranks), "--json"]
    return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout)


def row_of(command: str, nest: Path, ranks: int) -> str:
    alone, spread = explain(command, nest, 1), explain(command, nest, ranks)
    seconds = spread["predicted"]["seconds"]
    return f"{nest.stem:24}{alone['predicted']['seconds'] / ranks / seconds:5.2f}{seconds:11.4g} s  {spread['form']}"


def main(command: str, ranks: str, *nests: str) -> None:
    with ThreadPoolExecutor(cpu_count()) as pool:
        for row in pool.map(lambda nest: row_of(command, Path(nest), int(ranks)), nests):
            print(row, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
