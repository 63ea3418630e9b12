"""Measures the tables of docs/benchmarks.md, a part at a time. The page gives each one's method.

FOLDER keeps each finished table, and the runs and weights behind it. So a repeated command goes on
where it stopped. To measure a part anew, delete its folder there.
"""

import argparse
from pathlib import Path

from benchmarks import evidence, learning, policies, proofs, release, speed  # noqa: F401
from benchmarks.harness import PARTS, ROOT, write_page

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"by default all: {', '.join(PARTS)}")
parser.add_argument("--folder", type=Path, default=ROOT / "build" / "benchmarks")
given = parser.parse_args()
if unknown := [name for name in given.parts if name not in PARTS]:
    parser.error(f"no such part: {', '.join(unknown)}")
write_page(ROOT / "docs" / "benchmarks.md", given.folder, given.parts or PARTS)
