"""The `picard-bench` command. Its imports come late, so that Ctrl-C is answered from the start."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench import signals
from reports import exits

if TYPE_CHECKING:
    from bench.answers import Ladders
    from bench.settings.request import Request


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="picard-bench",
        usage="%(prog)s [options] [key=value ...]",
        description="Solve, benchmark and validate semilinear parabolic PDEs.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        add_help=False,
    )
    option = parser.add_argument
    option("overrides", nargs="*", help=argparse.SUPPRESS)
    option("-h", "--help", action="store_true", help="show this help")
    option("--version", action="store_true", help="show the version")
    option("--list", action="store_true", help="list the shipped equations with their formulas")
    option("-m", "--multirun", action="store_true", help="run every combination of values, as in seed=0,1")
    option("-c", "--cfg", choices=["job"], help="print the settings as YAML, and stop")
    option("--resolve", action="store_true", help=argparse.SUPPRESS)  # Hydra's; here they always are
    option(
        "-cd",
        "--config-dir",
        type=lambda text: Path(text).expanduser(),
        action="append",
        default=[],
        metavar="DIR",
        help="a folder with your own experiment/*.yaml",
    )
    return parser


def _run(request: Request, ladders: Ladders | None = None) -> int:
    if not request.config.merge and (request.config.tol is not None or request.config.atol is not None):
        from bench import answers

        answers.to_tolerance(request, ladders)
        return 0
    from bench.experiment import commands

    if request.config.merge:
        commands.merge(request.config)
        return 0
    if request.config.suite.problems:
        from bench.suite import command

        command.run(request)
        return 0
    return 0 if commands.experiment(request) else exits.DISAGREED


def _run_all(jobs: list[list[str]], requests: list[Request]) -> int:
    """One job's failure does not stop the others. The worst exit code counts."""
    from bench import answers

    codes, ladders = [], answers.by_job(jobs, requests)
    for number, (job, request, own) in enumerate(zip(jobs, requests, ladders, strict=True), 1):
        print(f"Job {number} of {len(jobs)}: {' '.join(job)}", file=sys.stderr, flush=True)
        try:
            codes.append(_run(request, own))
        except Exception as error:
            signals.check()
            codes.append(exits.fail(error))
    return max(codes)


def _dispatch(arguments: Sequence[str]) -> int:
    if arguments and arguments[0] in ("report", "reports"):
        from reports.command import report

        return report(arguments[1:])
    from bench import usage
    from bench.settings import request, sweeps

    parser = _parser()
    options = parser.parse_intermixed_args(arguments)
    if options.help:
        print(parser.format_help(), usage.epilog(), sep="\n")
    elif options.version:
        print(f"picard-bench {usage.version()}")
    elif options.list:
        print(usage.catalogue())
    else:
        jobs = (
            sweeps.expand(options.overrides, options.config_dir) if options.multirun else [options.overrides]
        )
        requests = [request.read(job, options.config_dir) for job in jobs]
        if not options.cfg:
            return _run_all(jobs, requests) if options.multirun else _run(requests[0])
        print("\n---\n".join(map(usage.settings, requests)))
    return 0


def _show_warning(message: Any, *rest: Any, **options: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    exits.tolerate_any_encoding()
    try:
        with signals.interruptible(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _dispatch(sys.argv[1:] if arguments is None else arguments)
    except BaseException as error:
        # A library may have wrapped the interrupt in an error of its own.
        if signals.received or isinstance(error, KeyboardInterrupt):
            print("\nStopped. The same command goes on from what is stored.", file=sys.stderr)
            return signals.exit_code()
        if isinstance(error, SystemExit) and error.code != exits.DISAGREED:
            raise
        return exits.fail(error)
