import signal

import pytest

from controller.api import PlanError
from controller.daemon.solver.worker import SolverLimits, Worker
from controller.planning.hindsight import window_outlook
from controller.policies import policy_for
from tests.sites import grid, load, near, site


@pytest.mark.parametrize(("fault", "message"), [(signal.SIGSTOP, "took too long"), (signal.SIGKILL, "died")])
async def test_a_hung_or_killed_solver_fails_one_plan_and_is_replaced(fault, message):
    made = site(1, house=load(2), grid=grid())
    worker, outlook = Worker(policy_for(made), SolverLimits(seconds=1)), window_outlook(made)
    try:
        await worker.plan(outlook, 60)
        first = worker.process
        first.send_signal(fault)
        with pytest.raises(PlanError, match=message):
            await worker.plan(outlook, 1)
        assert first.returncode is not None
        assert (await worker.plan(outlook, 60)).cost == near(0.6)
    finally:
        await worker.stop()


async def test_a_solver_that_outgrows_its_memory_is_stopped():
    made = site(1, house=load(2), grid=grid())
    worker = Worker(policy_for(made), SolverLimits(memory_mb=30))
    with pytest.raises(PlanError, match="more than 30 MB"):
        await worker.plan(window_outlook(made), 60)
    assert worker.process is None
