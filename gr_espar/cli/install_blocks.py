"""espar install-blocks: make the blocks appear in GNU Radio Companion."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--remove", action="store_true", help="take them out again")


def run(args: argparse.Namespace) -> None:
    # Here, so that --help works without GNU Radio.
    from gr_espar.blocks import companion

    for line in companion.remove() if args.remove else companion.install():
        print(line)
