"""Nine real data sets and one simulated one. All but `load_aids` have a source and a target.

``s`` is 1 in the source and 0 in the target. The outcome is blank in the target, and the column
whose name ends in ``_true`` holds it for both samples, so that an estimate can be held against
the truth. data/NOTICE.md gives their licences.
"""

from importlib.resources import files

import pandas as pd

from ._cass import CASS_FORMULA, simulate_cass

__all__ = [
    "CASS_FORMULA",
    "load_aids",
    "load_breast",
    "load_mgus",
    "load_nhanes",
    "load_nhefs",
    "load_pbc",
    "load_stays",
    "load_visits",
    "load_wilms",
    "simulate_cass",
]


def _load(name: str) -> pd.DataFrame:
    with (files("tiltrisk.datasets") / "data" / f"{name}.csv").open("rb") as stream:
        return pd.read_csv(stream)


def load_wilms() -> pd.DataFrame:
    """Load relapse within a year in two trials of the National Wilms Tumor Study.

    The source is 919 children with even ids in the third trial, and the target 2,081 in the
    fourth. Children followed for under a year without relapse are left out.

    Returns
    -------
    DataFrame
        ``id``, ``relapse``, ``age`` (years), ``stage``, ``histology``, ``s``, ``relapse_true``, and
        ``risk``: a logistic model on age, stage and histology, fitted to the third trial's odd ids.

    Notes
    -----
    Credit: the National Wilms Tumor Study; Breslow and Chatterjee (1999). From ``nwtco`` in the R
    package survival. Licence: LGPL, version 2 or later.
    """
    return _load("wilms")


def load_pbc() -> pd.DataFrame:
    """Load death within two years in the Mayo Clinic's primary biliary cholangitis cohort.

    The source is 311 trial participants, and the target 104 eligible patients outside the trial:
    a real nested design. Three patients censored before two years are left out.

    Returns
    -------
    DataFrame
        ``id``, ``death``, ``age``, ``bili``, ``albumin``, ``edema``, ``s``, ``death_true``, and
        ``risk``: an illustrative rule, not the Mayo score, whose logit is
        -3 + 0.04 age + ln(bili) - 0.7 albumin + edema.

    Notes
    -----
    Credit: the Mayo Clinic; Therneau and Grambsch (2000). From ``pbc`` in the R package survival.
    Licence: LGPL, version 2 or later.
    """
    return _load("pbc")


def load_visits() -> pd.DataFrame:
    """Load counts of doctor visits from the RAND Health Insurance Experiment.

    The target is 1,058 rows from the individual deductible plan, and the source 1,481 from the
    other plans, out of every fifth row of the original.

    Returns
    -------
    DataFrame
        ``mdvis``, ``physlm`` (physical limitation), ``disea`` (chronic diseases), ``hlthg``,
        ``hlthf`` and ``hlthp`` (good, fair and poor health), ``s``, ``mdvis_true``, and
        ``predicted``: a Poisson model fitted to the other half of the source.

    Notes
    -----
    Credit: the RAND Corporation. From ``randhie`` in statsmodels. Licence: public domain.
    """
    return _load("visits")


def load_nhefs() -> pd.DataFrame:
    """Load systolic blood pressure from the NHANES I Epidemiologic Followup Study.

    The source is 455 people who finished high school, and the target 621 who did not.

    Returns
    -------
    DataFrame
        ``sbp`` (mmHg), ``age``, ``sex``, ``wt71`` (kg), ``smokeyrs``, ``s``, ``sbp_true``, and
        ``predicted``: a linear model on age, sex and weight, fitted to the source's other half.

    Notes
    -----
    Credit: the US National Center for Health Statistics. From the causaldata package. Licence:
    public-use data of the US government.
    """
    return _load("nhefs")


def load_nhanes() -> pd.DataFrame:
    """Load high cholesterol among the adults of NHANES 2009-2010.

    The source is an arbitrary quarter (1,424 rows), treated as a convenience sample. The target is
    a half (2,848 rows), with its survey design.

    Returns
    -------
    DataFrame
        ``high_chol``, ``age_group``, ``race``, ``female``; ``weight``, ``stratum`` and ``psu``,
        blank in the source; ``s``, ``high_chol_true``, and ``risk``: a logistic model on age group
        and sex, fitted to the last quarter.

    Notes
    -----
    Credit: the US National Center for Health Statistics. From ``nhanes`` in the R package survey.
    Licence: public-use data of the US government.
    """
    return _load("nhanes")


def load_breast() -> pd.DataFrame:
    """Load years to recurrence or death in two cohorts of node-positive breast cancer.

    The source is half of the Rotterdam tumour bank's node-positive patients, and the target the 686
    patients of a German Breast Cancer Study Group trial.

    Returns
    -------
    DataFrame
        ``time`` (years), ``status`` (0 is censored), ``age``, ``tumour`` (size in mm), ``nodes``,
        ``grade3``, ``pgr`` (progesterone receptors), ``s``, ``time_true``, ``status_true``, and
        ``risk``: the five-year risk from a Cox model fitted to Rotterdam's other half.

    Notes
    -----
    Credit: Royston and Altman (2013); Schumacher and others (1994). From ``rotterdam`` and ``gbsg``
    in the R package survival. Licence: LGPL, version 2 or later.
    """
    return _load("breast")


def load_mgus() -> pd.DataFrame:
    """Load months to progression or death in the Mayo Clinic's monoclonal gammopathy cohort.

    The source was diagnosed from 1984, and the target earlier. ``hgb`` and ``creat`` have real
    gaps.

    Returns
    -------
    DataFrame
        ``id``, ``time`` (months), ``status`` (0 censored, 1 progression, 2 death without it),
        ``age``, ``sex``, ``hgb`` (haemoglobin), ``creat`` (creatinine), ``s``, ``time_true``,
        ``status_true``, and ``risk``: an illustrative rule for death by 120 months, whose logit is
        -2.2 + 0.07 age + 0.4 male - 0.2 hgb + 0.6 ln(creat).

    Notes
    -----
    Credit: the Mayo Clinic; Kyle and others (2002). From ``mgus2`` in the R package survival.
    Licence: LGPL, version 2 or later.
    """
    return _load("mgus")


def load_stays() -> pd.DataFrame:
    """Load stays of over ten days after cardiovascular procedures in 17 hospitals of Arizona.

    The source is 16 hospitals, and the target the 211 patients of a seventeenth.

    Returns
    -------
    DataFrame
        ``hospital``, ``long_stay``, ``procedure`` (bypass or angioplasty), ``male``, ``over_75``,
        ``urgent``, ``s``, ``long_stay_true``, and ``risk``: a logistic model on those four
        covariates, fitted to a quarter of the source that is not in the data.

    Notes
    -----
    Credit: the 1991 Arizona Medpar files; Hilbe (2011). From ``azpro`` in the R package COUNT.
    Licence: GPL, version 2.
    """
    return _load("stays")


def load_aids() -> pd.DataFrame:
    """Load Australian AIDS diagnoses from 1987 to mid-1991, for monitoring a model through time.

    Zidovudine came into use in mid-1987. The source has jittered the data slightly.

    Returns
    -------
    DataFrame
        ``diagnosed`` (a date), ``age``, ``blood`` (infected by blood), ``nsw`` (New South Wales),
        ``days`` to death or to the end of follow-up, ``dead``, and ``risk``: a weak logistic model
        of death within a year, fitted to earlier diagnoses that are not in the data.

    Notes
    -----
    Credit: P. J. Solomon and the Australian National Centre in HIV Epidemiology and Clinical
    Research. From ``Aids2`` in the R package MASS. Licence: GPL, version 2 or 3.
    """
    data = _load("aids")
    return data.assign(diagnosed=pd.to_datetime(data["diagnosed"]))
