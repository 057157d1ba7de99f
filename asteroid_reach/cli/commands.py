"""One function for each command that needs JAX. Their help texts are in `parser.py`."""

import functools
import os
import re
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import jax
import platformdirs

from asteroid_reach.cli import report
from asteroid_reach.errors import InputError, NoTransferError, warnings_noted
from asteroid_reach.files.quantities import to_si
from asteroid_reach.files.results import ephemeris
from asteroid_reach.files.results.folder import add_files, claimed, load_front, save_front, write_starts
from asteroid_reach.files.scenarios.scenario_file import load_scenario
from asteroid_reach.files.scenarios.starts import parse_start, read_starts
from asteroid_reach.reach.method.front import Front
from asteroid_reach.reach.method.sigma import NO_SIGMA
from asteroid_reach.spacecraft.mission.ends import restated
from asteroid_reach.spacecraft.mission.scenario import with_accuracy
from asteroid_reach.spacecraft.mission.scenario_warnings import scenario_warnings
from asteroid_reach.spacecraft.run import solve as solver
from asteroid_reach.spacecraft.run.assembly import already_there, front_of
from asteroid_reach.spacecraft.run.solution import Solution
from asteroid_reach.stored_scenario import open_store, solve_to_store

_NARROWER = "To listen on one address only, set JAX_COORDINATOR_BIND_ADDRESS."
_CACHE_BYTES = 2**26
_FIGURES = ("front", "transfer", "history")


def run(arguments: Namespace) -> None:
    scenario = load_scenario(arguments.scenario)
    folder = arguments.out or default_folder(scenario.name)
    with claimed(folder):
        try:
            with report.progress_bar() as progress:
                front = solver.solve(scenario, accuracy=arguments.accuracy, progress=progress)
        except solver.Interrupted as interrupted:
            _deliver(interrupted.front, folder)
            raise
        _deliver(front, folder)


def check(arguments: Namespace) -> None:
    scenario = with_accuracy(load_scenario(arguments.scenario), arguments.accuracy)
    report.scenario(scenario)
    report.warn(shown := scenario_warnings(scenario))
    if already_there(scenario):
        print("The start is already in the target, so there is nothing to solve.")
        return
    job = solver.Job(scenario, lambda *_: None)
    requirements, plan = job.requirements, job.forward_plan() or (job.plan if job.worth_solving else None)
    report.warn(warning for warning in scenario_warnings(scenario, requirements.deadlines[-1]) if warning not in shown)
    report.deadlines(requirements.deadlines, requirements.least_time)
    if plan is None:
        report.warn([solver.why_no_sigma(scenario)])
        return
    plan.require_room(scenario)
    report.plan(scenario, plan)
    report.warn(plan.warnings(scenario))


def solve(arguments: Namespace) -> None:
    _join_hosts(arguments)
    scenario = load_scenario(arguments.scenario)
    path = arguments.out or default_folder(f"{scenario.name}.zarr")
    with report.progress_bar() as progress:
        solution = solve_to_store(scenario, path, accuracy=arguments.accuracy, progress=progress)
    if jax.process_index() == 0:
        report.store(solution, path)


def query(arguments: Namespace) -> None:
    solution = open_store(arguments.store)
    scenario, deadlines = solution.scenario, tuple(to_si(time, "s", "--times") for time in arguments.times)
    folder = arguments.out or default_folder(f"{scenario.name}-query")
    with claimed(folder):
        if arguments.starts is not None:
            _query_table(arguments, solution, deadlines, folder)
            return
        start = parse_start(arguments.start, scenario.start, scenario.body)
        with warnings_noted(solution.warnings):
            front = front_of(solution, start, deadlines)
        _deliver(front, folder)


def _query_table(arguments: Namespace, solution: Solution, deadlines: tuple[float, ...], folder: Path) -> None:
    scenario = solution.scenario
    if deadlines and not arguments.fly:
        raise InputError(
            "--times: with --starts, the deadlines are used only to find flights, because the estimated front (Σ) "
            "covers all times. Add --fly, or remove --times."
        )
    given = read_starts(arguments.starts, scenario.start, scenario.body)
    starts = [restated(scenario.body, start, scenario.start) for start in given]
    sigmas, fronts = [NO_SIGMA] * len(starts), dict[int, Front | str]()
    if not arguments.fly:
        sigmas = solution.sigmas(starts)
    with report.progress_bar() as progress:
        for number, start in enumerate(starts if arguments.fly else [], 1):
            try:
                fronts[number] = front = front_of(solution, start, deadlines)
                sigmas[number - 1] = front.sigma
            except NoTransferError as error:
                fronts[number] = str(error)
            progress("fly", number, len(starts))
    save(lambda place: write_starts(place, solution, starts, sigmas, fronts), folder)
    report.warn(solution.warnings)
    report.warn(f"start {number}: {why}" for number, why in fronts.items() if isinstance(why, str))
    if arguments.fly:
        reached = sum(isinstance(front, Front) for front in fronts.values())
        print(f"Flights were found from {reached} of {len(starts)} starts. Wrote {folder}")
    else:
        reaching = f"{sum(map(bool, sigmas))} of {len(starts)} starts"
        print(f"The value function estimates that {reaching} can reach the target. Wrote {folder}")


def explore(arguments: Namespace) -> None:
    front = load_front(arguments.result)
    import matplotlib.pyplot as plt

    from asteroid_reach import plots

    if plt.figure().canvas.required_interactive_framework is None:
        raise InputError(
            "explore: Matplotlib cannot open a window here. Run the command on a machine with a display, and with Tk "
            "or PySide6 installed."
        )
    plt.close()
    plots.explore(front)
    plt.show()


def export(arguments: Namespace) -> None:
    options = {name: getattr(arguments, name) for name in ("center", "frame", "oem_version", "interpolation")}
    for name in ephemeris.export(arguments.result, arguments.epoch, **options):
        print(f"Wrote {arguments.result / name}")


def _deliver(front: Front, folder: Path) -> None:
    """Saves and prints a front. The numbers are saved first, so that a failure to draw or print cannot lose them."""
    try:
        save(lambda place: save_front(front, place), folder)
        add_figures(front, folder)
    finally:
        report.front(front)
    print(f"Wrote {folder}")


def _join_hosts(arguments: Namespace) -> None:
    address, count, index = given = arguments.coordinator, arguments.processes, arguments.process_id
    if given == (None, None, None):
        return
    if None in given or not 0 <= index < count or not re.fullmatch(r"\S+:\d{1,5}", address):
        raise InputError(
            "--coordinator, --processes, --process-id: give all three, as HOST:PORT, the number of processes N, and "
            "an id from 0 to N - 1."
        )
    host, port = address.rsplit(":", 1)
    # On the host itself, a host name often resolves to the loopback address, which other hosts cannot reach. The
    # coordinator is therefore bound to one address only if the host is a numeric address or localhost.
    literal = host == "localhost" or re.fullmatch(r"[\d.]+|\[.*\]", host)
    bind = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or (address if literal else None)
    if bind is None and index == 0:
        report.warn([f"Any host that can reach this machine can join the solve on port {port}. {_NARROWER}"])
    jax.distributed.initialize(address, count, index, coordinator_bind_address=bind)


def use_compilation_cache() -> None:
    """Keeps JAX's compiled programs in the user's cache folder, unless the user has chosen another."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", platformdirs.user_cache_dir("asteroid-reach", appauthor=False))
        jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def default_folder(name: str) -> Path:
    """Returns `out/NAME`. Path separators and the names "." and ".." are replaced, so the folder is inside `out`."""
    return Path("out", re.sub(rf"[/{re.escape(os.sep)}\0]|\A\.\.?\Z", "_", name))


def save(write: Callable[[Path], None], folder: Path) -> None:
    """Calls `write(folder)`, so that neither Ctrl-C nor a folder that has become unusable loses a finished solve."""
    try:
        write(folder)
    except KeyboardInterrupt:
        write(folder)
        raise
    except InputError as error:
        write(spare := Path(tempfile.mkdtemp(prefix="asteroid-reach-")))
        raise InputError(f"{error} The result was saved in {spare} instead, without figures.") from None


def add_figures(front: Front, folder: Path) -> None:
    """Adds the figures to the result in `folder`. A figure that fails is skipped, with a warning."""
    for name in _FIGURES:
        try:
            add_files(folder, {f"{name}.png": functools.partial(_draw, front, name)})
        except Exception as error:  # Matplotlib's import, fonts or settings can raise any kind of exception.
            reason = " ".join(f"{type(error).__name__}: {error}".split())[:300]
            report.warn([f"{name}.png was not written ({reason}). The numerical results have been saved."])


def _draw(front: Front, name: str, path: Path) -> None:
    import matplotlib  # It is imported here so that bad input is reported without waiting for the import.

    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    from asteroid_reach import plots

    middle_flight = front.flights[len(front.flights) // 2]
    try:
        getattr(plots, name)(front if name == "front" else middle_flight)
        plt.savefig(path, dpi=130)
    finally:
        plt.close("all")
