"""Measures, and rewrites the tables in the docs: `python -m benchmarks [TABLE ...]`."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

from benchmarks import coverage, heavy, processors, speed, stages
from benchmarks.timing import SLOWING, machine, stolen_seconds

TABLES = {
    "baseline": speed.against_baseline,
    "peers": speed.peers,
    "stages": stages.table,
    "processors": processors.table,
    "variants": speed.variants,
    "jobs": speed.other_jobs,
    "memory": heavy.memory,
    "long-runs": heavy.long_runs,
    "cluster": heavy.cluster,
    "coverage": coverage.table,
    "machine": lambda: f"Measured on {machine()}.",
}


def write(name: str, text: str) -> None:
    between_marks = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", re.DOTALL)
    for page in (Path(__file__).parents[1] / "docs").glob("*.md"):
        if between_marks.search(content := page.read_text(encoding="utf-8")):
            page.write_text(between_marks.sub(lambda _: f"{text}\n", content), encoding="utf-8")


def main(names: list[str]) -> int:
    if unknown := set(names) - set(TABLES):
        sys.exit(f"no table {', '.join(sorted(unknown))}; choose from {', '.join(TABLES)}")
    if any(name in os.environ for name in SLOWING):
        environment = {name: value for name, value in os.environ.items() if name not in SLOWING}
        return subprocess.call([sys.executable, "-m", "benchmarks", *names], env=environment)
    for name in names or TABLES:
        start, stolen, text = time.monotonic(), stolen_seconds(), TABLES[name]()
        share = (stolen_seconds() - stolen) / (time.monotonic() - start)
        print(f"{text}\n({name}: the host withheld {share:.0%} of a core meanwhile)\n", flush=True)
        write(name, text)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
