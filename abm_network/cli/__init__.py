"""The command line. Commands import what they need, so that --help answers at once."""

import contextlib
import errno
import functools
import gc
import importlib
import io
import json
import re
import shlex
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from abm_network.errors import (
    InputError,
    Notice,
    collecting_notices,
    gravest_first,
    printable,
)

if TYPE_CHECKING:
    from abm_network.study.running import StudyFindings
    from abm_network.study.viewing import GroupInView

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
_LONG_NOTICE = 420  # characters
_SETTINGS = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Replace a key, as in --set estimate.draws=2000.",
)
_OUT = click.option(
    "--out", type=Path, metavar="DIR", help="Folder for the outputs.  [default: in out/]"
)
_TO_PLACE = click.option(
    "--roster", metavar="FILE", help="Who is to be placed.  [default: as under [plan]]"
)
_QUIET = click.option("--quiet", is_flag=True, help="Show no progress.")


@contextlib.contextmanager
def _stopping_as_by_ctrl_c() -> Iterator[None]:
    """A queue's SIGTERM, or a closed terminal, then saves the checkpoint and clears up too."""
    is_main = threading.current_thread() is threading.main_thread()
    stops = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    stops = [stop for stop in stops if is_main and signal.getsignal(stop) == signal.SIG_DFL]
    for stop in stops:
        signal.signal(stop, signal.default_int_handler)
    try:
        yield
    finally:
        for stop in stops:
            signal.signal(stop, signal.SIG_DFL)


def _opening(notice: str) -> str:
    """The first sentences of a long notice."""
    if len(notice) <= _LONG_NOTICE or (end := notice.rfind(". ", 0, _LONG_NOTICE - 60)) < 0:
        return notice
    return f"{notice[: end + 1]} The report has the rest."


@contextlib.contextmanager
def _plain_messages() -> Iterator[None]:
    usual, context = warnings.showwarning, click.get_current_context(silent=True)
    can_resume = context is not None and "resume" in context.params
    resuming = " A run with an output folder goes on with --resume." * can_resume
    # Those that can resume write a report, which has every notice in full.
    is_brief = context is not None and can_resume and not context.params["verbose"]
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, Notice):
            print(f"Notice: {_opening(str(message)) if is_brief else message}", file=sys.stderr)
        elif not {"site-packages", "abm_network"} & set(Path(place[0]).parts):
            usual(message, category, *place, **more)  # it is about the user's own code

    with warnings.catch_warnings(), collecting_notices(), _stopping_as_by_ctrl_c():
        warnings.simplefilter("always", Notice)
        warnings.showwarning = show
        try:
            yield
        except (InputError, FloatingPointError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            fewer = ", fewer replicates or fewer --jobs" * can_resume
            print(
                f"Error: the memory ran out. Use smaller groups{fewer}.{resuming}", file=sys.stderr
            )
            sys.exit(2)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.ENOMEM):
                raise
            print(f"Error: {error.strerror}. Make room, and try again.{resuming}", file=sys.stderr)
            sys.exit(2)
        except KeyboardInterrupt:
            print(f"Stopped.{resuming}", file=sys.stderr)
            sys.exit(130)


def program() -> None:
    """The process's entry point.

    Collecting garbage among the objects that imports make would take a third of a short command.
    """
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        main()
    finally:
        gc.freeze()


def _load_mesa_first() -> None:
    """As it loads, Mesa inspects every module that is loaded already."""
    importlib.import_module("mesa")


def _parsed(settings: tuple[str, ...]) -> dict[str, object]:
    from abm_network.study.dotted_keys import parse_setting

    return dict(map(parse_setting, settings))


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="abm-network")
def main() -> None:
    """Agent-based models of how friendships form: preferences or meetings?

    STUDY is a TOML file, or the name of a bundled study. Try: abm-network run tracking
    """


def _runs_a_study(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        _OUT,
        click.option(
            "--jobs",
            type=click.IntRange(1),
            help="Threads, or on Mesa processes.  [default: a thread a core]",
        ),
        click.option(
            "--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."
        ),
        _SETTINGS,
        click.option(
            "--resume", is_flag=True, help="Go on from the checkpoint in the output folder."
        ),
        _QUIET,
        click.option(
            "--verbose", is_flag=True, help="Print every answer, notice and table in full."
        ),
    ]

    @functools.wraps(command)
    def helped(**choices: Any) -> None:
        _load_mesa_first()
        from abm_network.study.compiling_ahead import compiling_ahead

        with compiling_ahead(choices["study"], choices["jobs"]):
            command(**choices)

    return _with_options(_plain_messages()(helped), options)


def _with_options(command: Callable[..., None], options: list[Any]) -> Callable[..., None]:
    for option in reversed(options):
        command = option(command)
    return command


def _usual_folder(study: str, suffix: str) -> Path:
    path = Path(study).absolute()
    return Path("out") / ((path.parent.name if path.name == "study.toml" else path.stem) + suffix)


def _carry_out(
    task: Callable[..., "StudyFindings"],
    suffix: str,
    study: str,
    out: Path | None,
    scheduler: str | None,
    settings: tuple[str, ...],
    quiet: bool,
    verbose: bool,
    **choices: object,
) -> None:
    from abm_network.cli.terminal import print_findings

    out = out or _usual_folder(study, suffix)
    findings = task(
        study, out, settings=_parsed(settings), client=scheduler, progress=not quiet, **choices
    )
    print_findings(findings, findings.folder or out, verbose)
    if findings.chapter and not findings.chapter.is_finished:
        raise KeyboardInterrupt


@main.command()
@click.argument("study", default="tracking")
@_runs_a_study
def run(**choices: Any) -> None:
    """Estimate and simulate, and write tables and a report."""
    from abm_network.study.run import run_study

    _carry_out(run_study, "", **choices)


@main.command()
@click.argument("study")
@click.option("--roster", metavar="FILE", help="Who will be in which group.  [default: as now]")
@_runs_a_study
def forecast(**choices: Any) -> None:
    """Forecast the period after the last wave."""
    from abm_network.study.forecasts import forecast_study

    _carry_out(forecast_study, "-forecast", **choices)


@main.command()
@click.argument("study")
@click.option("--wave", metavar="W", help="The wave to forecast.  [default: the last]")
@_runs_a_study
def backtest(**choices: Any) -> None:
    """Forecast an observed wave from those before it, and score the forecast."""
    from abm_network.study.forecasts import backtest_study

    _carry_out(backtest_study, "-backtest", **choices)


def _whole_numbers(context: click.Context, option: click.Parameter, text: str) -> list[int]:
    return [click.IntRange(1)(part, option, context) for part in text.split(",")]


@main.command()
@click.argument("study")
@click.option(
    "--groups",
    default="5,10,20,40",
    show_default=True,
    callback=_whole_numbers,
    metavar="N,N,...",
    help="The numbers of groups to try.",
)
@click.option(
    "--datasets",
    type=click.IntRange(1),
    default=200,
    show_default=True,
    help="Surveys to simulate at each size.",
)
@_runs_a_study
def power(**choices: Any) -> None:
    """Find how many groups a survey needs to detect each parameter."""
    from abm_network.study.power import power_study

    _carry_out(power_study, "-power", **choices)


@main.command()
@click.argument("study")
@_TO_PLACE
@click.option("--score", metavar="FILE", help="Search nothing: check these lists.")
@_OUT
@_SETTINGS
@_QUIET
@click.option("--verbose", is_flag=True, help="Print every table, and all that was not met.")
@click.option("--jobs", type=click.IntRange(1), hidden=True)  # as for plan, though one core serves
@_plain_messages()
def lists(
    study: str,
    roster: str | None,
    score: str | None,
    out: Path | None,
    settings: tuple[str, ...],
    quiet: bool,
    verbose: bool,
    jobs: int | None,
) -> None:
    """Make next year's classes from the survey and the rules, in seconds."""
    _load_mesa_first()
    from abm_network.cli.plans import print_lists
    from abm_network.schools.lists_study import folder_for, lists_study

    out = out or _usual_folder(study, "-lists")
    folder = folder_for(out, score)
    result = lists_study(
        study, out, roster=roster, score=score, settings=_parsed(settings), progress=not quiet
    )
    print_lists(result, folder, verbose)


@main.command()
@click.argument("study")
@_TO_PLACE
@click.option("--score", metavar="FILE", help="Search nothing: check and forecast these lists.")
@_runs_a_study
def plan(**choices: Any) -> None:
    """Make next year's classes as lists does, with other plans and a forecast of each."""
    from abm_network.schools.plan_study import plan_study

    _carry_out(plan_study, "-plan", **choices)


def _as_typed(text: str) -> str:
    """For the user's shell. cmd.exe knows only double quotes, and a backslash is plain to it."""
    if sys.platform != "win32":
        return shlex.quote(text)
    return text if re.fullmatch(r"[\w.:/\\-]+", text) else f'"{text}"'


def _column(flag: str, what: str, *name: str, several: bool = False) -> Any:
    more = " Repeat it for each." if several else ""
    return click.option(flag, *name, metavar="COLUMN", multiple=several, help=f"{what}.{more}")


@main.command("import")
@click.argument("pupils", metavar="LIST")
@click.argument("answers", required=False)
@click.option("--out", type=Path, default="out/form", show_default=True, metavar="DIR")
@click.option("--wave", type=click.IntRange(1), default=1, help="2 or more adds a later survey.")
@click.option("--force", is_flag=True, help="Go on where it would stop to protect earlier work.")
@_column("--forename", "In the list: the forename, or the whole name")
@_column("--surname", "In the list: the surname")
@_column("--class", "In the list: the class", "setting")
@_column("--sex", "In the list: sex or gender")
@_column("--who", "In the form: the name of the pupil who answered", several=True)
@_column("--own-class", "In the form: their class")
@_column("--friends", "In the form: their friends", several=True)
@_column("--apart", "In the form: whom they would rather not be with", several=True)
@click.option(
    "--tick",
    "ticks",
    multiple=True,
    metavar="ANSWER",
    help="An answer that chooses a listed pupil.",
)
@click.option("--limit", type=click.IntRange(0), help="The most friends one could name; 0 for any.")
@click.option("--list-sheet", metavar="NAME", help="The list's sheet, if it has several.")
@click.option("--answers-sheet", metavar="NAME", help="The form's sheet, if it has several.")
@_QUIET
@_plain_messages()
def import_(quiet: bool, **choices: Any) -> None:
    """Make a study from a LIST of pupils and the ANSWERS to an online form.

    The columns are found by themselves. Name one only where that fails.
    """
    from abm_network.schools.forms.importing import import_form

    imported = import_form(**choices)
    if not quiet:
        last = f"To make the classes, run: abm-network lists {_as_typed(str(imported.folder))}"
        print(*map(printable, [*imported.remarks, last]), sep="\n")


@main.command()
@click.argument("study")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@_SETTINGS
@_plain_messages()
def check(study: str, as_json: bool, settings: tuple[str, ...]) -> None:
    """Read and check everything, and say what was found."""
    _load_mesa_first()
    from abm_network.cli.terminal import print_summary
    from abm_network.data.summary import summarise
    from abm_network.study.loading import load_part

    with gravest_first():
        loaded = load_part(study, _parsed(settings), tasks=["plan"])
        for note in loaded.survey.notes:
            if note.kind == "decoding":
                print(printable(f"Read {note.message}"), file=sys.stderr)
        loaded.check()
        if "plan" in loaded.sections:
            from abm_network.schools.plan_study import check_plan

            check_plan(loaded)
    if as_json:
        summary = summarise(loaded.survey)
        for name, described in loaded.descriptives.items():
            summary[f"of_{name}"] = json.loads(described.reset_index().to_json(orient="records"))
        print(json.dumps(summary, indent=2))
    else:
        print_summary(loaded)


@main.command()
@click.argument("folders", nargs=-1, required=True, type=Path, metavar="DIR...")
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "latex", "html", "markdown"]),
    default="text",
    show_default=True,
)
@click.option(
    "--show",
    metavar="TABLE",
    help="estimates, policies, subgroups, regression, descriptives (or its parts, groups and "
    "pairs) or all.  [default: the estimates, or all if there are none]",
)
@_plain_messages()
def table(folders: tuple[Path, ...], form: Any, show: str | None) -> None:
    """Print the results of earlier runs as a paper's tables. Fits are set side by side."""
    from abm_network.viz import paper_tables

    print(paper_tables.table(*folders, show=show, format=form))
    if show is None and all((folder / "results.nc").exists() for folder in folders):
        print("--show chooses among the tables, as in --show policies.", file=sys.stderr)


def _one_group(command: Callable[..., None]) -> Callable[..., None]:
    options = [
        click.argument("study"),
        click.option("--group", help="The group to show.  [default: the first]"),
        click.option("--policy", help="One of the study's policies."),
        click.option(
            "--posterior",
            type=Path,
            metavar="FILE",
            help="Take the means of an earlier run's posterior.nc.",
        ),
        _SETTINGS,
    ]
    return _with_options(command, options)


def _in_view(
    study: str,
    group: str | None,
    policy: str | None,
    posterior: Path | None,
    settings: tuple[str, ...],
    rounds: int | None,
    quiet: bool,
    out: Path | None = None,
) -> tuple["GroupInView", str]:
    from abm_network.inference.posterior import load_posterior
    from abm_network.runtime.files import require_no_input
    from abm_network.study.loading import load_study
    from abm_network.study.viewing import group_in_view

    loaded = load_study(study, settings=_parsed(settings))
    stored = load_posterior(posterior) if posterior else None
    require_no_input([out] if out else [])
    return group_in_view(loaded, group, policy, rounds, stored, not quiet), loaded.title


@main.command()
@_one_group
@click.option("--out", type=Path, default="view.html", show_default=True, metavar="FILE.html")
@click.option("--rounds", type=click.IntRange(0), help="Rounds to play.  [default: the study's]")
@_QUIET
@_plain_messages()
def view(out: Path, **choices: Any) -> None:
    """Write a page that steps through one group's run, with a policy beside base."""
    from abm_network.runtime.files import guarding_inputs
    from abm_network.study.viewing import view_study

    with guarding_inputs():
        view_study(*_in_view(**choices, out=out)).save(out)
    if not choices["quiet"]:
        print(printable(f"Wrote {out}. Open it in a browser."))


@main.command()
@_one_group
@click.option("--port", type=click.IntRange(1, 65535), default=8765, show_default=True)
@_plain_messages()
def live(port: int, **choices: Any) -> None:
    """Serve a live app with sliders for the parameters, on this machine only."""
    from abm_network.study.viewing import serve_study
    from abm_network.viz.live.serving import require_live_extra

    require_live_extra()
    serve_study(*_in_view(**choices, rounds=None, quiet=False), choices["policy"], port)


@main.command()
@click.argument("name", required=False)
@click.argument("folder", type=Path, required=False)
@click.option("--out", type=Path, metavar="DIR", help="The same as FOLDER.")
@_plain_messages()
def examples(name: str | None, folder: Path | None, out: Path | None) -> None:
    """List the bundled studies, or copy NAME with its data to FOLDER."""
    from abm_network.study.bundled import bundled_studies, title_of

    if name is None:
        for bundled, path in bundled_studies().items():
            print(f"{bundled:<22}{title_of(path)}")
        print(
            "\nRun one with `abm-network run NAME`, or copy it with `abm-network "
            "examples NAME FOLDER`."
        )
        return
    from abm_network.study.examples import copy_example

    print(f"Copied. Run it with: abm-network run {copy_example(name, folder or out or Path(name))}")
