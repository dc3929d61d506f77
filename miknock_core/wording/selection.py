"""Notices from drawing knockoffs and comparing them."""

from miknock_core.wording.phrases import Columns, listing


def lasso_stalled(_: Columns) -> str:
    return (
        "The group lasso stopped before converging in some runs, usually because candidates are nearly collinear. "
        "That costs power rather than validity."
    )


def untestable(columns: Columns, units: str) -> str:
    return (
        f"There are too few {units} to test {listing(columns, len(columns))}: not being selected says nothing here. "
        "To have a variable in the model all the same, make it always kept."
    )


def shrunk_covariance(_: Columns, units: str) -> str:
    return (
        f"There are fewer than two {units} for each dummy column measured at that level, so their "
        "knockoffs come from a shrunk covariance: power is low and the error target less certain to hold."
    )


def few_clusters(_: Columns) -> str:
    return (
        "There are fewer than two clusters for each column measured at their level, so those candidates are tested "
        "with little power, and the error target is less certain to hold. Make the ones you need always kept."
    )


def working_model_stalled(_: Columns) -> str:
    return (
        "The outcome's model on all candidates, which weights the rows for selection, stopped before converging. "
        "The error target is less certain to hold. Merging rare levels may help."
    )


def uneven_spread(_: Columns) -> str:
    return (
        "The outcome's spread varies with the predictors, so the selection gave the noisier rows less weight. "
        "The refit weights them equally; see the residual check before trusting its standard errors."
    )


def many_terms(_: Columns, most: int) -> str:
    return (
        f"The search stopped at {most} terms, and more are likely real. A candidate that follows one of those can be "
        "selected in its place, so the error target is less certain to hold."
    )


def means_summarised(_: Columns) -> str:
    """Only in runs of release 0.1."""
    return (
        "There are too few clusters to adjust the cluster-level candidates for the cluster mean of every row-level "
        "predictor, so a summary of those means was used. A selected cluster-level variable may partly stand for the "
        "cluster's intake."
    )


def fill_stalled(_: Columns) -> str:
    return (
        "The model that fills the gaps of cluster-level variables for selection stopped before converging. "
        "Leaving out those that most clusters lack may help."
    )


def graph_stalled(_: Columns) -> str:
    return "The graphical lasso stopped before converging; its last graph was used."


def regressions_stalled(_: Columns) -> str:
    return "Some knockoff regressions stopped before converging. Merging rare levels may help."


def regressions_crowded(_: Columns) -> str:
    return (
        "Some knockoff regressions have more than half as many regressors as rows, and were shrunk strongly: "
        "the error target is less certain to hold."
    )
