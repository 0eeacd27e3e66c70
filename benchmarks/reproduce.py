"""Trains a claim of the papers and its control, draws it, and prints its row for docs/reference/reproduction.md.

    python -m benchmarks.reproduce CLAIM TRAIN [TEST] [--workdir DIR] [--seeds N] [--config.KEY=VALUE ...]

For digits and street scenes, TRAIN is the data set's folder, which holds the test split too. The same command
resumes, and claims share their runs. A --config flag goes to every run of a codec, as for a quick trial.
"""

import argparse
from pathlib import Path

from benchmarks.claims import conditional, regularizer, synonymous
from benchmarks.claims.study import Study
from sic_jax import files

CLAIMS = synonymous.CLAIMS | regularizer.CLAIMS | conditional.CLAIMS


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("claim", choices=CLAIMS)
    parser.add_argument("train", metavar="TRAIN")
    parser.add_argument("test", metavar="TEST", nargs="?")
    parser.add_argument("--workdir", type=Path, default=Path("runs/reproduction"))
    parser.add_argument("--seeds", type=int, default=2)
    args, flags = parser.parse_known_args(arguments)
    if unknown := [flag for flag in flags if not (flag.startswith("--config.") and "=" in flag)]:
        parser.error(f"unknown argument {unknown[0]}; config keys are set as --config.KEY=VALUE")
    if args.seeds < 2:
        parser.error("a claim needs at least two seeds")
    if args.test is None and args.claim not in conditional.CLAIMS:
        parser.error("this claim needs TEST, a folder of photos that TRAIN does not hold")
    study = Study(args.workdir.resolve(), args.train, args.test or args.train, range(args.seeds), flags)
    found = CLAIMS[args.claim](study)
    for suffix, content in found.pictures.items():
        files.write_bytes(path := study.folder / f"{args.claim}{suffix}.png", content)
        print(f"Drew {path}")
    for row in found.rows:
        print(f"| {row.claim} | {row.published} | {row.ours} | `{args.claim}` | {row.verdict} |")


if __name__ == "__main__":
    main()
