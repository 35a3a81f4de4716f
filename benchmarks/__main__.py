"""Run the benchmarks: python -m benchmarks [part ...]. Tables are printed as Markdown."""

import argparse
import importlib
import warnings
from pathlib import Path

from bnpcopula import AssumptionWarning

PARTS = tuple(
    path.stem
    for path in sorted(Path(__file__).parent.glob("*.py"))
    if "\ndef run(" in path.read_text("utf-8")
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument("--data", type=Path, default=Path("data"), help="the CSV files")
    parser.add_argument(
        "--output", type=Path, default=Path("benchmarks/output"), help="for figures"
    )
    options = parser.parse_args()
    for part in set(options.parts) - set(PARTS):
        parser.error(f"unknown part {part!r}; choose from {', '.join(PARTS)}")
    warnings.simplefilter("ignore", AssumptionWarning)  # wrong kernels are fitted on purpose
    for part in options.parts or PARTS:
        importlib.import_module(f".{part}", __package__).run(options)


if __name__ == "__main__":
    main()
