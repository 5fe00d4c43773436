"""Run benchmarks by name, or all of them, and print a Markdown table. Exits 1 on a miss."""

import argparse
import importlib
import sys

NAMES = (
    "bucket",
    "particle",
    "refit",
    "replay",
    "plans",
    "panel",
    "kafka",
    "formats",
    "bad_items",
    "startup",
    "restore",
    "costs",
    "growth",
    "soak",
    "alerts",
    "late",
    "groups",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the harness")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark is called {unknown.pop()}")
    print("| Work | countcast | Beside | Ratio | Target | Met |\n" + "| --- " * 6 + "|")
    missed = False
    for name in arguments.names or NAMES:
        for row in importlib.import_module(f"benchmarks.{name}").run(arguments.quick):
            ratio = "" if row.ratio is None else f"{row.ratio:.2f}"
            met = "" if row.met is None else "yes" if row.met else "NO"
            cells = (row.work, row.ours, row.beside, ratio, row.target, met)
            print(f"| {' | '.join(cells)} |", flush=True)
            missed |= met == "NO"
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
