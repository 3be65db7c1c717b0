"""Every speed benchmark, each in a process of its own so that its compile time and memory are its own."""

import argparse
import subprocess
import sys

PARTS = ("start", "single", "minimax", "box", "default", "direct", "systems", "pareto", "polytope", "jobs")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default, all")
    parts = parser.parse_args().parts or PARTS
    failed = [part for part in parts if subprocess.call([sys.executable, "-m", f"experiments.speed_{part}"])]
    if failed:
        sys.exit(f"These parts failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
