"""Running a policy that prepares each decision in compiled code, and makes it in Python."""

from collections.abc import Callable

from sbp_gym.cluster.listeners import Dispatcher
from sbp_gym.cluster.simulate import (
    NO_LAST_EVENT,
    Simulation,
    place,
    run_to_decision,
    server_for_job,
)
from sbp_gym.cluster.state import Accounting, pass_time, settle
from sbp_gym.support.jit import bind, from_python, kernel

IN_PYTHON = -2
"""What a dispatcher's ``choose`` returns in place of a server, to leave the choice to Python."""
PythonChooser = Callable[[], int]
"""A function that returns the waiting job's server, once ``choose`` has returned IN_PYTHON."""
_NO_SERVER = -1


class PythonRunner:
    """A Runner for a dispatcher whose ``choose`` leaves every choice to a PythonChooser."""

    def __init__(
        self, simulation: Simulation[Accounting], dispatcher: Dispatcher, chooser: PythonChooser
    ) -> None:
        self._chooser = chooser
        self._run_to_choice = bind(_run_to_choice, simulation, dispatcher, _NO_SERVER, 0.0, False)

    def run(self, until: float, *, pause: bool = False) -> None:
        """Run the simulation up to ``until``. A ``pause`` leaves the clock at the last event."""
        run_to_choice, chooser, until = self._run_to_choice, self._chooser, float(until)
        server = _NO_SERVER
        while run_to_choice(server, until, pause):
            server = chooser()


@kernel
def _run_to_choice(
    simulation: Simulation[Accounting],
    dispatcher: Dispatcher,
    server: int,
    until: float,
    pause: bool,
) -> bool:
    """Place the waiting job on ``server``, if one is given, and prepare the next job's decision.

    Return whether there is such a job before the time ``until``.
    """
    simulation, dispatcher = from_python(simulation), from_python(dispatcher)
    if server != _NO_SERVER:
        place(simulation, dispatcher, server)
    if run_to_decision(simulation, dispatcher, dispatcher, until, NO_LAST_EVENT):
        server_for_job(dispatcher, simulation)
        return True
    totals = simulation.cluster.totals[0]
    if until > totals.time and not pause:
        pass_time(totals, until)
    settle(simulation.cluster.accounting, totals)
    return False
