"""From the `scenarios` block and a fit to what each scenario changes."""

from collections.abc import Sequence

from netgame.commands.job.data_loading import by_coefficient
from netgame.commands.job.lifecycle import Request
from netgame.config.load import validate
from netgame.config.scenarios import ScenarioSettings
from netgame.config.schema import Config, Specification
from netgame.data.scenarios.coverage import check_levels
from netgame.data.scenarios.edits import edit_people, under
from netgame.data.scenarios.start import Start
from netgame.errors import InputError
from netgame.model.formula import parse_terms
from netgame.model.scenario import Scenario
from netgame.model.terms.base import Term
from netgame.model.terms.covariates import Constant
from netgame.notices import Notice
from netgame.simulation.dependence import coefficient_named
from netgame.store.games import chosen_specification, grouping_in, is_separate
from netgame.store.people import covariates_of, pair_covariates_of, read_sample
from netgame.store.run import Run


def read_scenarios(
    request: Request, run: Run, network_name: str, coefficient_names: Sequence[str]
) -> tuple[Request, list[Scenario]]:
    """The request with their files and warnings, and each scenario as it changes one network of `run`.

    The specification is the request's, and `coefficient_names` are those of its game in that network.
    """
    config = validate(run.config, "The run in --from")
    specification = chosen_specification(run, request.config.origin.specification if request.config.origin else None)
    separate = is_separate(run, specification)
    # A network that was fitted on its own may lack some of the specification's terms.
    names = _term_names(config, specification) if separate else coefficient_names
    names = [name for name in names if not coefficient_named(name)]
    terms = parse_terms(names, (*covariates_of(run), *pair_covariates_of(run)), run.record["model"]["directed"])
    start = _start(run, config, specification, network_name, terms)

    scenarios = []
    warnings: list[Notice] = []
    for name, settings in request.config.scenarios.items():
        key = f"scenarios.{name}"
        parameters = _by_coefficient(settings.parameters, coefficient_names, f"{key}.parameters")
        shift = _by_coefficient(settings.shift, coefficient_names, f"{key}.shift")
        _refuse_conflicts(key, settings, parameters, shift)
        edited = edit_people(key, settings, start, warnings)
        if edited.people is not None:
            with under(key, warnings) as notices:
                notices += check_levels(edited.people, start.population, terms, separate=separate)
        request = request.with_inputs([file.path for file in settings.files if file.path and file.frame is None])
        holds_degree = settings.hold is not None
        scenarios.append(Scenario(name, edited.people, edited.origins, edited.ids, parameters, shift, holds_degree))
    return request.noting(warnings), scenarios


def _term_names(config: Config, specification: str) -> list[str]:
    """The specification's terms, as the config lists them."""
    return [*config.model.terms, *config.specifications.get(specification, Specification()).terms]


def _start(run: Run, config: Config, specification: str, network: str, terms: Sequence[Term]) -> Start:
    """The fitted network's people, from whom every scenario starts."""
    sample = read_sample(run)
    used = {covariate for term in terms for covariate in term.covariates}
    # Beliefs differ by type, even in a covariate that no term has.
    used |= grouping_in(run, specification).of_the_types(sample.named(network).population)
    return Start(config, network, sample, used)


def _by_coefficient(values: dict[str, float], names: Sequence[str], key: str) -> dict[str, float]:
    """The values under their coefficients' exact names, each of which may be given once."""
    exact = by_coefficient(values, names, key)
    if len(exact) < len(values):
        raise InputError(f"{key}: one coefficient is given twice, in two spellings. Keep one.")
    return exact


def _refuse_conflicts(
    key: str, settings: ScenarioSettings, parameters: dict[str, float], shift: dict[str, float]
) -> None:
    """Refuse a scenario that moves one coefficient in two ways."""
    if both := [name for name in parameters if name in shift]:
        raise InputError(f"{key}: '{both[0]}' is under both 'parameters' and 'shift'. Keep one.")
    if settings.hold and Constant.keyword in parameters | shift:
        raise InputError(f"{key}: 'hold: {settings.hold}' moves the constant, so it cannot also be set or shifted.")
