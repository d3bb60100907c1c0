"""The `lkplo` command. Each subcommand imports its work late, so that `--help` answers at once."""

import inspect
import os
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from worker import logs
from worker.errors import Failure, Stopped
from worker.flags import flags_for, settings_from
from worker.settings import DETECTOR, EVENTS, FILES, KAFKA, MODEL, PROCESS, WORKER, Settings
from worker.shutdown import Shutdown

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

File = Annotated[
    Path, typer.Argument(help="CSV, TSV, JSON or Parquet, gzipped or not; - is standard input.")
]
Command = Callable[..., None]


def command(*groups: str) -> Callable[[Command], Command]:
    """Register a subcommand whose first argument, the settings, is made from flags."""

    def register(function: Command) -> Command:
        own = list(inspect.signature(function).parameters.values())[1:]

        def invoke(**values: Any) -> None:
            arguments = {parameter.name: values.pop(parameter.name) for parameter in own}
            settings = settings_from(values)
            logs.configure(settings.log_level)
            function(settings, **arguments)

        parameters = own + flags_for(*groups, PROCESS)
        invoke.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        invoke.__annotations__ = {one.name: one.annotation for one in parameters}
        app.command(function.__name__, help=function.__doc__)(invoke)
        return function

    return register


@app.callback(invoke_without_command=True)
def _root(
    show_version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Streaming anomaly detection on Kafka, with no labels and no tuning."""
    if show_version:
        print(version("lkplo-stream"))
        raise typer.Exit


@app.command()
def demo(
    duration: Annotated[float, typer.Option(min=5, max=3_600, help="Seconds of replay.")] = 45,
    scenario: Annotated[
        Literal["shuttle", "fleet", "payments"],
        typer.Option(help="shuttle is real data; the others are synthetic."),
    ] = "shuttle",
) -> None:
    """Watch real sensor data scored through an embedded broker. Needs no Docker and no Java."""
    from worker.demo.run import run_demo

    run_demo(scenario, duration)


@command(KAFKA, WORKER, EVENTS, DETECTOR, MODEL)
def run(settings: Settings) -> None:
    """Score a Kafka topic's events, and publish scores and alerts."""
    shutdown = Shutdown(settings.shutdown_timeout)  # before the imports, which take seconds
    from worker.kafka.loop import Worker

    Worker(settings, shutdown.asked).run()


@command(KAFKA, EVENTS, FILES)
def replay(
    settings: Settings,
    file: File,
    rate: Annotated[float | None, typer.Option(help="Events a second; else full speed.")] = None,
    speed: Annotated[
        float | None, typer.Option(help="Follow event time, this much faster.")
    ] = None,
    loop: Annotated[bool, typer.Option("--loop", help="Start again at the end.")] = False,
) -> None:
    """Send a file's events to the input topic."""
    shutdown = Shutdown(settings.shutdown_timeout)
    from worker.commands.replay import replay_file

    replay_file(file, settings, rate, speed, loop, shutdown)


@command(EVENTS, FILES, DETECTOR, MODEL)
def score(settings: Settings, file: File) -> None:
    """Score a file with no broker: one JSON line for each record, in order."""
    from worker.commands.score import print_scores

    print_scores(file, settings)


@command(EVENTS, FILES, DETECTOR, MODEL)
def evaluate(
    settings: Settings,
    file: File,
    report: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Also write a page with plots.")
    ] = None,
) -> None:
    """Backtest on a file: alerts and refits, and with --label how right they were."""
    from worker.commands.evaluate import evaluate_file

    evaluate_file(file, settings, report)


@command(EVENTS, FILES, DETECTOR, MODEL)
def fit(
    settings: Settings,
    file: File,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="MODEL", help="To write.")],
) -> None:
    """Learn from a file, and write a model for --initial-model."""
    from worker.commands.fit import fit_on_file

    fit_on_file(file, settings, output)


@command(EVENTS, FILES, MODEL)
def tune(
    settings: Settings,
    file: File,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The settings file. Default: lkplo.toml.")
    ] = None,
    trials: Annotated[int, typer.Option(min=1, help="Settings to try.")] = 50,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="Of the search.")] = 0,
) -> None:
    """Find model settings from a file with --label, and write them for --config."""
    from worker.commands.tune import tune_on_file

    tune_on_file(file, settings, output, trials, seed)


def main() -> None:
    # The matrices are small, so more threads only fight the loop. The refit process inherits this.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logs.configure("warning")  # until the settings are read
    try:
        app(prog_name="lkplo")
    except Stopped:
        pass
    except OSError as error:  # a full disk, say
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit would flush again
        sys.exit(f"error: {error}")
    except Failure as error:
        print("error:", " ".join(str(error).splitlines()), file=sys.stderr)
        sys.exit(error.exit_code)
