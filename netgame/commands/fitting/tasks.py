"""From the plans and the networks to the problems that the estimator solves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from netgame.commands.fitting.plans import Plan
from netgame.commands.job.model_terms import check_circle_size
from netgame.common.arrays import FIT_STREAM
from netgame.config.schema import Config
from netgame.errors import InputError, counted
from netgame.estimation.problem import Problem, Sample
from netgame.model.grouping import Grouping, check_room, regrouped
from netgame.model.network import Network
from netgame.model.present import present_levels, present_terms
from netgame.model.shocks import SHOCKS
from netgame.notices import Notice


@dataclass(frozen=True, eq=False)
class Task:
    """One fit. `network` is empty unless networks are fitted separately."""

    plan: Plan
    network: str
    problem: Problem
    notices: Sequence[Notice] = ()

    @property
    def specification(self) -> str:
        return self.plan.column.name

    @property
    def subject(self) -> str:
        """What a warning calls this fit."""
        return f"{self.specification}, network {self.network}" if self.network else self.specification


def with_needed_covariates(networks: Sequence[Network], plans: Sequence[Plan]) -> list[Network]:
    """The networks with their types made only of the covariates that some plan uses."""
    first = networks[0].population
    if first.individual:
        return list(networks)
    used = {covariate for plan in plans for covariate in plan.grouping.covariates}
    needed = Grouping(tuple(covariate.name for covariate in first.covariates if covariate.name in used))
    return [regrouped(network, needed) for network in networks]


def tasks_for(plans: Sequence[Plan], networks: Sequence[Network], config: Config) -> list[Task]:
    """One task for each plan, or for each plan and network where networks are fitted separately."""
    samples = [Sample(network) for network in networks]
    tasks = []
    for position, plan in enumerate(plans):
        model = plan.column.choice.model
        is_simulated = plan.settings.method == "simulated"
        for network in networks:
            _check_cap(model.max_links, network)
            if plan.grouping.individual:
                check_room(network.population, len(plan.terms), network.name)
        check_circle_size(model, max(network.population.size for network in networks))
        problem = Problem(
            [sample.grouped(plan.grouping) for sample in samples],
            plan.terms,
            SHOCKS[config.model.shocks],
            plan.settings,
            plan.truth,
            seed=(config.seed, FIT_STREAM, 0 if is_simulated else position),
            max_links=model.max_links,
            circle_size=model.circle_size,
        )
        if plan.settings.networks == "pooled" or len(samples) == 1:
            tasks.append(Task(plan, "", problem))
            continue
        for sample in problem.samples:
            terms, notices = present_terms(plan.terms, present_levels(sample.network.population))
            tasks.append(Task(plan, sample.network.name, replace(problem, samples=[sample], terms=terms), notices))
    return tasks


def _check_cap(cap: int | None, network: Network) -> None:
    """Refuse a cap on links that someone in the data exceeds."""
    if cap is None:
        return
    degrees = np.diff(network.offsets)
    if above := int((degrees > cap).sum()):
        where = f" in network {network.name}" if network.name else ""
        raise InputError(
            f"model.max_links is {cap}, but {counted(above, 'person has', 'people have')} more links{where}, up to "
            f"{degrees.max()}. Links united from several questions can exceed one question's cap: raise it, or leave "
            "it out."
        )
