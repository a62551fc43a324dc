"""From an outlook to a plan: the choice of solver, the solvers, and the rollout."""
