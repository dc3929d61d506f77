"""The table of methods. Each is a way to impute and a way to select; `settings.traits` says what it is like."""

from functools import partial
from typing import NamedTuple, Protocol

from miknock_core.base.arrays import Array
from miknock_core.base.errors import InputError
from miknock_core.base.phrases import listing
from miknock_core.base.stages import Piece, Stages
from miknock_core.design.dataset import Dataset
from miknock_core.design.terms import Shape
from miknock_core.imputation.plan import ImputationPlan
from miknock_core.models.families import family_of
from miknock_core.selection.lasso import Lasso
from miknock_core.selection.masked.selector import Masked
from miknock_core.selection.problem import KnockoffSample
from miknock_core.selection.published import Gaussian, Sequential
from miknock_core.selection.steps import ByChains, Imputations, Job, OnEachImputation
from miknock_core.selection.xcdw.method import ByCopula, OnTheCopula
from miknock_core.settings.settings import Settings


class Imputing(Protocol):
    def check(self, dataset: Dataset) -> None:
        """Refuse data whose gaps it cannot fill."""

    def cost(self, job: Job) -> int: ...

    def run(self, stages: Stages, job: Job, plan: ImputationPlan) -> Imputations: ...


class Selecting(Protocol):
    def cost(self, job: Job) -> int: ...

    def run(self, stages: Stages, job: Job, shape: Shape, imputations: Imputations) -> Piece:
        """W and whatever else it measures, under the names that `Evidence` has for them."""

    def sample(self, dataset: Dataset, fill: Array, settings: Settings, shape: Shape) -> KnockoffSample | None:
        """The first knockoff draw again; None if it draws none from completed data."""


class Method(NamedTuple):
    imputing: Imputing
    selecting: Selecting


METHODS = {
    "masked": Method(ByChains(), OnEachImputation(Masked, set_up_cost=60, based_on=Masked.based_on)),
    "mi-seq": Method(ByChains(), OnEachImputation(partial(Sequential, sparse=True), 3, warm_starts=True)),
    "mi-seq-dense": Method(ByChains(), OnEachImputation(partial(Sequential, sparse=False), 4, warm_starts=True)),
    "mi-rwc": Method(ByChains(), OnEachImputation(Gaussian)),
    "mi-lasso": Method(ByChains(), OnEachImputation(Lasso, draw_cost=5)),
    "xcdw": Method(ByCopula(), OnTheCopula()),
}


def check_selecting(dataset: Dataset, settings: Settings) -> None:
    """Refuse data that the method cannot select on."""
    exposure = next((v for v in dataset.variables if v.name == settings.effect_of), None)
    if exposure and not (settings.traits.knows_family or (settings.traits.chained and exposure.kind != "nominal")):
        raise InputError(f"{settings.method} cannot select for the exposure '{exposure.name}'. Use masked, which can.")
    nominal = [v.name for v in dataset.candidates if v.kind == "nominal"]
    if nominal and not settings.traits.takes_nominal:
        raise InputError(
            f"{settings.method} cannot take nominal variables, and these are: {listing(nominal)}. "
            "Use masked or mi-seq, which take them, or leave those variables out."
        )
    if dataset.outcome.offset is not None and not settings.traits.knows_family:
        raise InputError(
            f"{settings.method} cannot take a time at risk, and would select whatever goes with '{settings.per}'. "
            "Use masked, which takes it."
        )
    if not ((family := family_of(dataset.outcome)).linear_will_do or settings.traits.knows_family):
        raise InputError(
            f"{settings.method} selects by a linear model, which cannot take {family.outcome}. "
            f"Use masked, which selects by the {family.name}."
        )
    if dataset.batteries and not settings.traits.takes_batteries:
        raise InputError(
            f"{settings.method} tests each variable by itself, so it cannot take the batteries "
            f"({listing(battery.name for battery in dataset.batteries)}). Use masked, or remove them."
        )
