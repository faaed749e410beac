"""The `mediencoder` command. Each subcommand imports what it needs when it runs, so `--help` answers at once."""

import argparse
import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from mediencoder.errors import FitError, InputError
from mediencoder.execution.caller import collector_paused, owning_the_process
from mediencoder.execution.signals import exiting_on_signals
from mediencoder.version import __version__
from mediencoder.wording.text import printable, printable_lines

_RESUME = "Run the same command again to resume."
_ON_A_CONFIG = {
    "train": "Estimate the indirect, direct and total effects, and write a run folder for each analysis.",
    "check": "Read the data and say what was understood. Nothing is trained.",
    "study": "Compare methods on simulated data in a Monte Carlo study.",
    "rehearse": "Plant a known effect in your own data, to see the coverage and power to expect.",
}
_POWER = {
    "--indirect SIZE": "the true indirect effect, in the units of a run's effects",
    "--sizes LIST": "numbers of subjects, such as '[200, 2400]'; by default 1, 2, 4 and 8 times the pilot's",
    "--target POWER": "the power for which the number of subjects is found; by default 0.8",
    "--split RATIO": "the treatment's link over the outcome's, both standardised; by default near the pilot's",
    "--carriers COUNT": "single mediators that carry the effect; by default the pilot's factors and linked columns",
    "--replications COUNT": "studies at each size; by default enough for a Monte Carlo error of 0.035",
    "--scheduler ADDRESS": "a Dask scheduler to run on",
    "--output FOLDER": "by default the config's output, with -power added",
}
"""For the help alone: these are read as config flags are."""
_OVERRIDES = (
    "Any config key can follow as a flag, which overrides the file: --seed 1, --output runs/second, "
    "--representation.hidden '[64, 64]'. Exit status: 0 finished, 2 bad config or data, "
    "130 or 143 interrupted, 1 any other failure."
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))  # it may quote a file's name


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="mediencoder", description="Causal mediation analysis with thousands of noisy mediators and covariates."
    )
    parser.add_argument("--version", action="version", version=f"mediencoder {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands", metavar="COMMAND")
    for name, purpose in _ON_A_CONFIG.items():
        usage = f"mediencoder {name} CONFIG.yaml [--any.config.key VALUE ...]"
        command = commands.add_parser(
            name, help=purpose, description=purpose, usage=usage, epilog=_OVERRIDES, allow_abbrev=False
        )
        command.add_argument("path", type=Path, metavar="CONFIG.yaml", help="the config file")

    purpose = "Find the power to detect an indirect effect, and the number of subjects that it needs."
    power = commands.add_parser("power", help=purpose, description=purpose, epilog=_OVERRIDES, allow_abbrev=False)
    power.add_argument("path", type=Path, nargs="?", metavar="CONFIG.yaml", help="a pilot's config, if there is one")
    for option, meaning in _POWER.items():
        power.add_argument(option.split()[0], metavar=option.split()[1], help=meaning)

    purpose = "Combine the runs of cohorts that share no subjects, in a meta-analysis."
    pool = commands.add_parser("pool", help=purpose, description=purpose)
    pool.add_argument("runs", type=Path, nargs="+", metavar="RUN", help="run folders, the discovery cohort's first")
    pool.add_argument("--output", type=Path, default="runs/pooled", metavar="FOLDER", help="by default, %(default)s")
    meaning = "pool runs whose columns or arms have other names, or whose ids only seem to be the same subjects"
    pool.add_argument("--ignore", choices=("names", "ids"), action="append", default=[], help=meaning)

    purpose = "Redraw the report and figures of a finished run, or the joint ones of many analyses."
    report = commands.add_parser("report", help=purpose, description=purpose)
    report.add_argument("path", type=Path, metavar="RUN", help="the run folder")

    purpose = "Write a commented starter config for a table."
    init = commands.add_parser("init", help=purpose, description=purpose)
    init.add_argument("path", type=Path, metavar="TABLE", help="a table with one row a subject")
    init.add_argument("--mediators", type=Path, metavar="FILE", help="a separate file of mediators")
    init.add_argument("--output", type=Path, metavar="CONFIG.yaml", help="where to write it; by default, to stdout")

    purpose = "Download the public data of configs/yachida.yaml, and verify their checksums."
    fetch = commands.add_parser("fetch", help=purpose, description=purpose)
    fetch.add_argument("--output", type=Path, default="data/yachida", metavar="FOLDER", help="by default, %(default)s")
    return parser


def _dispatch(arguments: argparse.Namespace, flags: Sequence[str]) -> str:
    with collector_paused():
        from mediencoder.config.loading import read_overrides

    overrides = read_overrides(flags)
    if arguments.command == "study":
        with collector_paused():
            from mediencoder.simulation.study.command import run_study

        return run_study(arguments.path, overrides)
    if arguments.command == "rehearse":
        with collector_paused():
            from mediencoder.simulation.study.rehearsal import rehearse

        return rehearse(arguments.path, overrides)
    if arguments.command == "fetch":
        from mediencoder.runs.example_data import fetch

        return fetch(arguments.output)

    if arguments.command == "pool":
        with collector_paused():
            from mediencoder.analyses.pooling import pool

        pooled = pool(arguments.runs, arguments.output, arguments.ignore)
        return f"{pooled}\n\nThe tables are in {printable(arguments.output)}. Open report.html there."
    if arguments.command == "power":
        with collector_paused():
            from mediencoder.analyses.power_runs import power_command

        return power_command(arguments.path, overrides)

    with collector_paused():
        from mediencoder.analyses import commands
        from mediencoder.runs.commands import init

    if arguments.command == "report":
        return commands.report(arguments.path)
    if arguments.command == "init":
        return init(arguments.path, arguments.mediators, arguments.output)
    return (commands.train if arguments.command == "train" else commands.check)(arguments.path, overrides)


def _fail(status: int, message: object) -> int:
    print(f"error: {printable_lines(message)}", file=sys.stderr)
    return status


def _parse(words: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """The command with its own arguments, and the config flags, which may stand on either side of the file."""
    own: list[str] = []
    flags: list[str] = []
    for word in words:
        is_value = bool(flags) and flags[-1].startswith("--") and "=" not in flags[-1]
        is_flag = word.startswith("--") and word != "--help"
        (flags if own and own[0] in (*_ON_A_CONFIG, "power") and (is_flag or is_value) else own).append(word)
    return _parser().parse_args(own), flags


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Results go to stdout; progress, warnings and errors to stderr."""
    arguments, flags = _parse(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console without λ must not cost the user a result
    try:
        with exiting_on_signals(f"Interrupted. {_RESUME}"), owning_the_process():
            text = _dispatch(arguments, flags)
        print(text, flush=True)
    except InputError as error:
        return _fail(2, error)
    except FitError as error:
        return _fail(1, error)
    except MemoryError:
        return _fail(1, "this machine ran out of memory. Use fewer workers, or give a large matrix as a .npy file.")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        return 1
    except OSError as error:
        return _fail(1, f"{error}. Finished work is kept. Free some disk space or mend the path. {_RESUME}")
    return 0
