import json

import numpy as np
import pytest
from quantecon.markov import DiscreteDP
from scipy.linalg import solve_discrete_are

from controller.dp import ConvergenceError, Noise, Problem, ProblemError, Solution, solve_finite, solve_stationary
from controller.errors import InputError
from tests.sites import near

ROADS = "AB2 AC4 AD4 BF6 CD1 CE7 CF5 DE5 DH11 EG3 EH4 FE1 FG2 FH5 GH2 HH0"


def random_tables(seed, states=7, controls=4):
    random = np.random.default_rng(seed)
    costs = np.where(random.random((states, controls)) < 0.3, np.inf, random.normal(size=(states, controls)))
    costs[:, 0] = random.normal(size=states)
    return costs, random.dirichlet(np.full(states, 0.4), (states, controls))


def test_mouras_shortest_path():
    costs = np.full((8, 8), np.inf)
    for road in ROADS.split():
        costs[ord(road[0]) - 65, ord(road[1]) - 65] = int(road[2:])
    problem = Problem.tabular(costs, np.tile(np.eye(8), (8, 1, 1)))
    solution, path = solve_finite(problem, 7, lambda state: np.where(state[0] == 7, 0, np.inf)), [0]
    while path[-1] != 7:
        path.append(int(solution.control(path[-1], stage=len(path) - 1)))
    assert (solution.value(0), "".join(chr(65 + town) for town in path)) == (12, "ABFGH")


def test_logarithmic_utility_spends_evenly():
    amounts = np.arange(1.0, 61)
    problem = Problem(
        [np.arange(61)],
        lambda stage, state: np.where(amounts[:, None] <= np.maximum(state[0], 1), amounts[:, None], np.nan),
        lambda stage, state, spent, noise: (
            1e3 * (spent > state[0]) - np.log(np.maximum(spent, 1)),
            [state[0] - spent],
        ),
    )
    solution = solve_finite(problem, 5)
    assert [solution.control(60 - 12 * stage, stage=stage) for stage in range(5)] == [12] * 5
    assert solution.value(60) == near(-5 * np.log(12), 1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_random_problems_match_quantecon(seed):
    costs, transitions = random_tables(seed)
    problem, theirs = Problem.tabular(costs, transitions), DiscreteDP(-costs, transitions, 0.9).solve()
    for method in ("policy", "value"):
        ours = solve_stationary(problem, 0.9, method=method, tolerance=1e-9)
        assert ours.values[0] == near(-theirs.v, 1e-6)
        assert ours.controls[0].tolist() == theirs.sigma.tolist()
        # The average cost is the limit of the discounted one, scaled to a stage.
        patient = DiscreteDP(-costs, transitions, 1 - 1e-7).solve()
        assert solve_stationary(problem, method=method).report.average_cost == near(-1e-7 * patient.v[0], 1e-5)


@pytest.mark.parametrize("discount", [None, 0.9])
def test_a_linear_quadratic_problem_matches_riccati(discount):
    a, b, noise_std, beta = np.array([[0.7, 0.3], [0.0, 0.8]]), np.array([[0.0], [0.5]]), 0.3, discount or 1.0
    p = solve_discrete_are(np.sqrt(beta) * a, np.sqrt(beta) * b, np.eye(2), np.eye(1))
    gain = np.linalg.solve(1 + beta * b.T @ p @ b, beta * b.T @ p @ a)[0]

    def step(stage, state, push, noise):
        x, v = state
        return x**2 + v**2 + push**2, [0.7 * x + 0.3 * v, 0.8 * v + 0.5 * push + noise]

    axis = np.linspace(-2, 2, 81)
    solution = solve_stationary(Problem([axis, axis], axis, step, Noise.normal(noise_std, 5)), discount, tolerance=1e-4)
    state, noise_cost = np.array([0.6, 0.8]), noise_std**2 * p[1, 1]
    assert solution.control(*state) == near(-gain @ state, 0.05)
    assert solution.value(*state) - solution.value(0, 0) == pytest.approx(state @ p @ state, rel=0.01)
    if discount:
        assert solution.value(0, 0) == pytest.approx(noise_cost * discount / (1 - discount), rel=0.02)
    else:
        assert solution.report.average_cost == pytest.approx(noise_cost, rel=0.02)


def test_four_axes_interpolate_a_multilinear_cost_exactly():
    problem = Problem([[0, 1, 3]] * 4, [0.0], lambda stage, state, control, noise: (0.0, [x / 2 for x in state]))
    solution = solve_finite(problem, 1, lambda state: state[0] * state[1] * state[2] + state[3])
    assert solution.value(0.4, 2, 2.5, 1.2) == near(0.4 * 2 * 2.5 / 8 + 0.6, 1e-9)


def stay(stage, state, control, noise):
    return state[0] + control, [state[0]]


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (Problem([np.arange(1000)] * 4, [0], stay), "over the 1 GB limit. Use fewer points"),
        (Problem([np.arange(100_000)], np.arange(100_000), stay), "100,000 controls .* over the 1 GB limit"),
        (Problem([[0, 1], [0, 1]], [0], stay, chain=[[1, 0], [0.5, 0.4]]), "row 1 sum to 0.9"),
        (Problem.tabular([[0], [0]], [[[1, 0]], [[0.7, 0.7]]]), r"state \(1\) at stage 0 sum to 1.4"),
        (
            Problem([[0, 5]], lambda stage, state: np.where(state[0], np.nan, 0), stay),
            r"\(5\) .* no admissible control",
        ),
    ],
)
def test_an_unsolvable_problem_says_why(problem, message):
    with pytest.raises(ProblemError, match=message):
        solve_stationary(problem, 0.9)


def test_a_run_that_does_not_converge_says_how_far_it_got():
    # Two states that never meet have no one average cost.
    with pytest.raises(ConvergenceError, match="no convergence in 20 iterations") as raised:
        solve_stationary(Problem([[0, 1]], [0], stay), method="value", max_iterations=20)
    assert len(raised.value.report.errors) == 20


def stored(path, **changes):
    """Format 1, written out here so that a change to it fails."""
    report = {"iterations": 2, "sweeps": 9, "errors": [1.0, 0.0], "average_cost": 0.5}
    header = json.dumps({"format": changes.pop("format", 1), "report": report})
    np.savez(path, header=header, **{"axis0": [0, 2], "values": [[0, 4]], "controls": [[1, 3]], **changes})
    return path


def test_format_1_loads_and_survives_saving(tmp_path):
    Solution.load(stored(tmp_path / "old.npz")).save(tmp_path / "new")
    solution = Solution.load(tmp_path / "new")
    assert (solution.value(1), solution.control(1), solution.report.average_cost) == (2, 2, 0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"format": 2}, "Upgrade"), ({"axis0": [0, 1, 2]}, "damaged"), ({"values": np.array([[{}, {}]])}, "damaged")],
)
def test_a_newer_damaged_or_pickled_file_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        Solution.load(stored(tmp_path / "bad.npz", **changes))
