"""Other solvers of the finest system: the peer libraries, and users' own. Importing this does not load NumPy."""

from hhobench.errors import InputError, suggest
from hhobench.runtime.user_code import check_reference
from hhobench.solvers.peers.libraries import PEERS, run
from hhobench.solvers.peers.system import Answer, LinearSystem

__all__ = ["PEERS", "Answer", "LinearSystem", "check_solver_name", "run_peer", "solver_version"]


def check_solver_name(name: object) -> str:
    """Check a value of ``solver``, and return its canonical form. A peer need not be installed."""
    if not isinstance(name, str):
        raise InputError(f"solver must be a name or the text 'module:callable', not {name!r}.")
    name = name.strip()
    built_in = ("multigrid", *PEERS)
    if name.lower() in built_in:
        return name.lower()
    from hhobench.solvers.peers import plugins

    if ":" in name:
        return check_reference(name, "solver")
    if name.lower() in plugins.registered():
        return name.lower()
    raise InputError(
        f"Unknown solver {name!r}. {suggest(name, [*built_in, *plugins.registered()])} "
        "A solver of your own is written module:callable."
    )


def solver_version(name: str) -> str:
    """Text that changes whenever a solver's code outside hhobench does. It is empty for multigrid."""
    name = check_solver_name(name)
    if name == "multigrid":
        return ""
    from hhobench.solvers.peers import plugins

    return PEERS[name]().version() if name in PEERS else plugins.version_of(name)


def run_peer(name: str, system: LinearSystem) -> Answer:
    """Solve with a peer or a user's solver. A missing peer raises `NotApplicable`, with how to install it."""
    from hhobench.solvers.peers import plugins

    name = check_solver_name(name)
    return run(name, system) if name in PEERS else plugins.run(name, system)
