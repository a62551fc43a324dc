"""One backtest of a sweep, as it travels to a worker that has none of the client's files."""

import hashlib
import pickle
import threading
from dataclasses import dataclass, field

from controller.errors import InputError, PlanError
from controller.loading import load_plugins
from controller.site.site import Site
from plant_sim.backtest.loop import backtest
from plant_sim.backtest.results import Result
from plant_sim.plant.processes import realise
from plant_sim.sweep.fingerprint import code_digest, plugins_digest

# cvxpy is not safe in threads, and a Dask worker has several unless told otherwise.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Failure:
    reason: str


Outcome = Result | Failure


@dataclass(frozen=True)
class Run:
    """Two runs are equal if they must give the same result."""

    site: Site = field(compare=False)
    site_digest: str
    policy: str
    seed: int

    @property
    def key(self) -> str:
        code = code_digest() + plugins_digest(self.site, self.policy)
        return hashlib.sha256(f"{code} {self.site_digest} {self.policy} {self.seed}".encode()).hexdigest()

    def perform(self) -> Outcome:
        try:
            return backtest(realise(self.site, self.seed), self.policy)
        except InputError as error:
            return Failure(str(error))
        except PlanError as error:
            return Failure(f"no plan was found: {error}")
        except Exception as error:  # noqa: BLE001 - one variant's bug must not cost the others
            return Failure(f"{type(error).__name__}: {error}")


def perform_parcel(parcel: bytes, clients_code: str) -> Outcome:
    """What a worker does. The run comes pickled, so that Dask does not search through its arrays."""
    if clients_code != code_digest():
        return Failure("a worker has another version of gridhelm. Install this one there, and restart the worker.")
    with _ONE_AT_A_TIME:
        load_plugins()
        return pickle.loads(parcel).perform()
