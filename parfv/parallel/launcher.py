"""Starting ranks with the right `mpirun`, and noticing a wrong one. Does not start MPI."""

import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from parfv.errors import InputError
from parfv.signals import INTERRUPTED, die_with_parent

STATUS_FILE = "PARFV_STATUS_FILE"
# The user's own choices for Open MPI, unless a launcher has mixed its own among them.
_SETTINGS = (
    {}
    if "OMPI_COMM_WORLD_SIZE" in os.environ
    else {k: v for k, v in os.environ.items() if k.startswith("OMPI_")}
)
_KILLED = {base + number for base in (0, 128) for number in (6, 7, 9, 11)}  # mpirun's statuses
_INTERACTIVE_STEP = str(0xFFFFFFFA)  # as Slurm numbers the shell of salloc
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_signals: set[int] = set()
_owns_signals = False  # A command does, but a script keeps its own handlers.

# Where launchers put the number of ranks, and each one's rank.
_ANNOUNCEMENTS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def announced() -> tuple[int, int] | None:
    """The size and rank that a launcher told this process, if one started it."""
    for size, rank in _ANNOUNCEMENTS:
        if _in_slurm_shell() and not (size.startswith("OMPI") or "MPI_LOCALNRANKS" in os.environ):
            continue
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return int(os.environ[size]), int(os.environ[rank])
    return None


def _in_slurm_shell() -> bool:
    """The shell of `salloc` or `srun --pty` is a task, and hands its variables down to commands."""
    interactive = os.environ.get("SLURM_STEP_ID") == _INTERACTIVE_STEP
    inherited = os.environ.get("SLURM_TASK_PID") != str(os.getpid())
    return inherited and (interactive or "SLURM_PTY_PORT" in os.environ)


def unlaunched() -> dict[str, str]:
    """The environment, without what MPI or a launcher has put in it for this process."""
    own = ("OMPI_", "PMI", "OPAL_", "ORTE_", "HYDRA_", STATUS_FILE)
    return {
        name: value for name, value in os.environ.items() if not name.startswith(own)
    } | _SETTINGS


def prepare_environment() -> None:
    """Defaults to set before MPI and numpy start. The user's own settings win."""
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(threads, "1")
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > (os.cpu_count() or 1):  # MPICH, oversubscribed
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    size = os.environ.get("OMPI_COMM_WORLD_SIZE")
    alone = announced() is None and "PMIX_RANK" not in os.environ
    if alone:
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")  # start no daemon
    if alone or (size and size == os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE")):
        os.environ.setdefault("OMPI_MCA_pml", "ob1")  # on one host, do not probe for networks
        # Ranks that spin while they wait crawl as soon as anything else needs a core.
        os.environ.setdefault("OMPI_MCA_mpi_yield_when_idle", "1")


def require_libraries() -> None:
    missing = ["PETSc"] * (not importlib.util.find_spec("petsc4py"))
    try:
        _mpi()
    except (ImportError, RuntimeError):
        missing.insert(0, "MPI")
    if missing:
        raise InputError(
            f"{' and '.join(missing)} cannot be found. Run: parfv setup. On Debian or Ubuntu that "
            "installs openmpi-bin, libopenmpi-dev and libpetsc-real-dev, and builds petsc4py; "
            "elsewhere, first load an MPI and set PETSC_DIR."
        )


def _mpi() -> Any:
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    from mpi4py import MPI

    return MPI


def library() -> str:
    """The name and version of the MPI that mpi4py uses."""
    return " ".join(_mpi().Get_library_version().splitlines()[0].split(",")[0].split()).strip("\0")


def command(ranks: int) -> tuple[list[str], dict[str, str]]:
    """The words that start a program on `ranks` ranks, and the environment that they need."""
    open_mpi = "Open MPI" in library()
    flavoured = ["mpirun.openmpi"] if open_mpi else ["mpiexec.mpich", "mpiexec.hydra"]
    beside_python = Path(sys.executable).with_name("mpiexec")
    found = [shutil.which(name) for name in (str(beside_python), "mpirun", "mpiexec", *flavoured)]
    programs = [program for program in found if program]
    matching = [program for program in programs if _is_open_mpi(program) == open_mpi]
    program = os.environ.get("PARFV_MPIRUN") or next(iter(matching + programs), None)
    if not program or not shutil.which(program):
        raise InputError(
            f"no mpirun was found for {library()}. Install it, put it on PATH, "
            "or name it in the environment variable PARFV_MPIRUN."
        )
    environment = dict(os.environ)
    if not open_mpi:
        return [program, "-n", str(ranks)], environment
    settings = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    settings["OMPI_MCA_orte_execute_quiet"] = "1"  # parfv explains its own exit status
    # Unbound, so that two runs on one machine do not share the first cores.
    words = [program, "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]
    return words, settings | environment


def supervise(ranks: int, program: list[str]) -> int:
    """Run a program on several ranks, and return the status that they `hand_over`.

    mpirun takes SIGTERM, Ctrl-C and any status but 0 as a reason to kill its ranks within a
    second. So the signals reach them as SIGUSR1, and their status comes back in a file.
    """
    words, environment = command(ranks)
    with tempfile.NamedTemporaryFile("r", prefix="parfv-status-") as status:
        environment[STATUS_FILE] = status.name
        mpirun = subprocess.Popen(
            words + program,
            env=environment,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=die_with_parent,
        )
        requests: list[int] = []

        def pass_on(number: int, _: object) -> None:
            """A second signal ends the ranks at once."""
            mpirun.send_signal(signal.SIGTERM if requests else signal.SIGUSR1)
            requests.append(number)

        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, pass_on)
        code = mpirun.wait()
        if requests and code:  # The ranks did not stop by themselves, as when still reading.
            print("parfv: interrupted.", file=sys.stderr)
            return INTERRUPTED
        if abs(code) in _KILLED:
            print(
                "parfv: error: a rank was killed or lost, so all have ended. If memory ran out, "
                "use more hosts. Go on from the last checkpoint with --restart.",
                file=sys.stderr,
            )
        return (code if code >= 0 else 128 - code) or int(status.read() or 0)


def end_on_stop() -> None:
    """Let SIGTERM, SIGUSR1 and Ctrl-C end this command at once, until `defer_stop` is called.

    The system does that itself, so it works within a library's code, where no Python handler runs.
    """
    global _owns_signals
    _owns_signals = True
    for number in _STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL)


def defer_stop() -> None:
    """From here on there is something to save, so those signals only ask the run to stop."""

    def note(number: int, _: object) -> None:
        if number == signal.SIGINT and number in _signals:
            raise KeyboardInterrupt
        _signals.add(number)

    if _owns_signals:
        for number in _STOP_SIGNALS:
            signal.signal(number, note)


def stop_requested() -> bool:
    return bool(_signals)


def hand_over(status: int) -> int:
    """The status with which a rank should exit."""
    if status and os.path.exists(path := os.environ.get(STATUS_FILE, "")):
        with suppress(OSError), open(path, "r+") as file:
            file.write(str(status))
            return 0
    return status


def _is_open_mpi(program: str) -> bool:
    real = Path(program).resolve()
    return real.name in ("orterun", "prterun") or (
        "hydra" not in real.name and real.with_name("ompi_info").exists()
    )


def refuse_foreign_launcher(size: int) -> None:
    """A launcher from another MPI starts unconnected copies, each of which believes it is alone."""
    promised, _ = announced() or (size, 0)
    if size == 1 < promised:
        raise InputError(
            f"{promised} ranks were launched, but each one is alone: this mpirun belongs to "
            f"another MPI than mpi4py, which uses {library()}. "
            f"Use that MPI's own mpirun, or let parfv find it: parfv run CASE -n {promised}"
        )
