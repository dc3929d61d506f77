"""The sampling designs of well-known studies: the one place that knows their columns.

Names are patterns for whole column names, in any case. docs/sampling.md says what each entry was checked against.
"""

import re
from dataclasses import dataclass, field, replace

from miknock_core.data.table import Table, searched_once
from miknock_core.settings.declarations import Names


@dataclass(frozen=True)
class KnownStudy:
    """A file is the study's if it has one of `weights` and a column that fits `mark`. In a list, the best is first."""

    name: str
    weights: Names
    mark: str
    rescaled: str = ""  # weights that serve as well as the first
    replicates: str = ""
    method: str | None = None  # None: as the weights show
    fay: float | None = None
    jackknife: tuple[tuple[str, str], ...] = ()
    both_from: dict[str, int] = field(default_factory=dict)  # by name, the first year with two replicates a zone
    stated: bool = False  # the file states its method, as PIAAC's do
    psu: str = ""
    strata: Names = ()
    strata_alone: bool = False  # each row is a PSU, so the strata serve without that column
    households: str = ""  # if given, the PSUs and strata differ by country, and these are offered beside them
    unverified: str = ""  # weights that were not found in the study's own documents, and so are asked about
    weight_suffices: bool = False  # its guide allows for files without PSUs
    subsamples: str = ""  # the weights of parts of the sample, for variables that only such a part has
    wider: str = ""  # the weight for variables that more rows have than the first weight covers
    subjects: dict[str, str] = field(default_factory=dict)  # by weight, the outcomes that it is for
    schools: bool = False  # a two-level model is usual
    school_weights: tuple[Names, ...] = ()  # each a product
    country: str = ""  # in a file of several, strata start afresh in each
    pooled_weight: str = ""  # the only right one for several countries together
    others: str = ""  # the further columns that describe the sample
    named: dict[str, str] = field(default_factory=dict)  # a narrower name, and a column that shows it

    @property
    def varies(self) -> bool:
        """Whether the design depends on the variables or the rows that are analysed."""
        return bool(self.subsamples or self.wider or self.subjects or self.stated)


def fitting(table: Table, pattern: str) -> Names:
    """The columns whose whole name fits, in any case."""
    return tuple(filter(re.compile(pattern, re.IGNORECASE).fullmatch, table.columns)) if pattern else ()


@searched_once
def study_of(table: Table) -> KnownStudy | None:
    return next((s for s in STUDIES if fitting(table, "|".join(s.weights)) and fitting(table, s.mark)), None)


_IEA = r"wgt(fac|adj)\d\w?|(hou|sen|tot|sch|tch|mat|sci)wgt\w?|stot?wgt\w?|reawgt|idstrat[ei]|jkc?(zone|rep)\w?|jkindic"
_TALIS = r"wgt(fac|adj)\d\w?|(tch|sch)wgt|[ts]rwgt\d+|brr\w*(zone|rep)\w*|idstrat[ei]"
_CIVICS = {"ICCS": r"pv1civ", "ICILS": r"pv1(cil|ct)"}
_TIMSS = KnownStudy(
    "TIMSS or PIRLS",
    weights=("totwgt",),
    mark=r"jkc?zone|jkzonec",
    rescaled=r"(sen|hou)wgt",
    jackknife=(("jkzone", "jkrep"), ("jkzone", "jkindic"), ("jkczone", "jkcrep"), ("jkzonec", "jkrepc")),
    both_from={"TIMSS or PIRLS": 2015, "TIMSS": 2015, "PIRLS": 2016},
    schools=True,
    school_weights=(("schwgt",), ("wgtfac1", "wgtadj1")),
    others=_IEA,
    named={"TIMSS": r"[ab]s(mmat|ssci)01", "PIRLS": r"asrrea01"},
)
_NHANES_PARTS = r"wt(?!mec|int)\w*(\dyr?|prp)|wtdrd1(pp)?|wtdr2d(pp)?"
_R = "x?[_.]?"  # R puts an X before a name that starts with _
_IPUMS = r"repwtp?\d*|hhwt|perwt|slwt|asecf?wt\w*|earnwt|h?wtfinl|h?wtsupp"
_CPS = r"(pw|hh?|fm)wgt\d+|marsupwt|[hf]sup_wgt|a_(fnl|ernl)wgt|a_ernlwt"
_MEPS = KnownStudy(
    "MEPS",
    weights=("poolwt", r"perwt\d\df", r"wtdper\d\d", "longwt"),
    mark=r"varstr(\d\d)?|varpsu(\d\d)?|dupersid",
    subsamples=r"(saqwt|diabw|sdohwt)\d\df|lsaqwt",
    unverified=r"wtdper\d\d|sdohwt\d\df|longwt|lsaqwt",
    psu=r"varpsu(\d\d)?",
    strata=(r"varstr(\d\d)?",),
    others=r"famwt\d\d[fc]|brr\d+|perwt|var(psu|str)(\d\d)?|psu9\d+",
)
_DHS = r"(h|m)?v0(01|05|21|22|23)|hv028|d005|hiv05"

STUDIES = (
    KnownStudy(
        "PISA",
        weights=("w_fstuwt",),
        mark=r"w_fstr\d+|w_fsturwt\d+|w_fschwt|w_schgrnrabwt|pv1(math|read|scie)",
        rescaled=r"senw(g)?t(_stu)?",
        replicates=r"w_fstr\d+|w_fsturwt\d+",
        method="fay",
        fay=0.5,
        schools=True,
        school_weights=(("w_fschwt",), ("w_schgrnrabwt",)),
        others=r"wvarstrr|var_unit|unit|randunit|stratum|w_fstuwt_sch_\w+",
    ),
    KnownStudy(
        "ICCS or ICILS",
        weights=("totwgts",),
        mark=r"jkzones|srwgt\d+|wgtadj1s",
        rescaled=r"(sen|hou)wgts",
        replicates=r"srwgt\d+",
        method="jk2",
        jackknife=(("jkzones", "jkreps"),),
        schools=True,
        school_weights=(("wgtfac1", "wgtadj1s"),),
        others=rf"{_IEA}|crwgt\d+",
        named=_CIVICS,
    ),
    KnownStudy(
        "ICCS or ICILS (teachers)",
        weights=("totwgtt",),
        mark=r"jkzonet|trwgt\d+|wgtadj1t",
        rescaled=r"(sen|hou)wgtt",
        replicates=r"trwgt\d+",
        method="jk2",
        jackknife=(("jkzonet", "jkrept"),),
        schools=True,
        school_weights=(("wgtfac1", "wgtadj1t"),),
        others=rf"{_IEA}|crwgt\d+",
    ),
    KnownStudy(
        "ICCS or ICILS (schools)",
        weights=("totwgtc",),
        mark=r"jkzonec|crwgt\d+",
        replicates=r"crwgt\d+",
        method="jk2",
        jackknife=(("jkzonec", "jkrepc"),),
        others=_IEA,
    ),
    # A student-teacher file has a row for each teacher of a pupil, and these weights divide the pupil's among them.
    replace(
        _TIMSS,
        weights=("tchwgt", "matwgt", "sciwgt"),
        rescaled=r"(mat|sci|tch|rea)wgt",
        subjects={"matwgt": r"[ab]sm[a-z]{3}\d\d", "sciwgt": r"[ab]ss[a-z]{3}\d\d"},
    ),
    _TIMSS,
    replace(_TIMSS, weights=("schwgt",), rescaled=r"stot?wgt\w?", schools=False, school_weights=()),
    KnownStudy(
        "TALIS (teachers)",
        weights=("tchwgt",),
        mark=r"trwgt\d+|idteach",
        replicates=r"trwgt\d+",
        method="fay",
        fay=0.5,
        schools=True,
        school_weights=(("schwgt",),),
        others=_TALIS,
    ),
    KnownStudy(
        "TALIS (principals)",
        weights=("schwgt",),
        mark=r"srwgt100",
        replicates=r"srwgt\d+",
        method="fay",
        fay=0.5,
        others=_TALIS,
    ),
    KnownStudy(
        "PIAAC",
        weights=("spfwt0",),
        mark=r"spfwt1|vemethodn?",
        replicates=r"spfwt[1-9]\d*",
        stated=True,
        country=r"cntryid|cntry|cnt",
        others=r"vemethodn?|vefayfac|venreps|varstrat|varunit",
    ),
    KnownStudy(
        "NAEP",
        weights=("origwt",),
        mark=r"srwt\d+|repgrp1",
        replicates=r"srwt\d+",
        method="jk2",
        jackknife=(("repgrp1", "jkunit"),),
        schools=True,
        school_weights=(("smsrswt",),),
        others=r"scrpsu|repgrp2|smsrwt\d+",
    ),
    KnownStudy(
        "ESS",
        weights=("anweight", "pspwght", "dweight"),
        mark=r"essround|cntry|pweight",
        rescaled=r"anweight|pspwght|dweight",
        psu="psu",
        strata=("stratum",),
        country="cntry",
        pooled_weight="anweight",
        weight_suffices=True,
        others=r"pweight|prob|domain",
    ),
    KnownStudy(
        "NHANES",
        weights=("wtmec2yr", "wtmecprp", "wtmec4yr", "wtint2yr", "wtintprp", "wtint4yr", _NHANES_PARTS),
        mark=r"sdmvpsu|sdmvstra",
        rescaled=r"wt\w*(\dyr?|prp)|wtdrd1(pp)?|wtdr2d(pp)?",
        subsamples=_NHANES_PARTS,
        wider=r"wtint(\dyr|prp)",
        psu="sdmvpsu",
        strata=("sdmvstra",),
        others=r"sddsrvyr|wt[im]rep\d+",
    ),
    *(
        KnownStudy(
            name, weights, mark, replicates=replicates, method="sdr", others=others, unverified="hh?wgt0|hsup_wgt"
        )
        for name, weights, mark, replicates, others in (
            ("ACS", ("pwgtp",), "pwgtp", r"pwgtp\d+", r"wgtp\d*"),
            ("ACS (households)", ("wgtp",), r"wgtp1|serialno", r"wgtp\d+", ""),
            ("CPS ASEC", ("pwwgt0", "marsupwt"), "pwwgt0|marsupwt", r"pwwgt[1-9]\d*", _CPS),
            ("CPS ASEC (households)", ("hh?wgt0", "hsup_wgt"), "hhwgt0|hsup_wgt", r"hh?wgt[1-9]\d*", _CPS),
            ("CPS ASEC (IPUMS)", ("asecwt",), "asecwt", r"repwtp\d+", _IPUMS),
            ("CPS ASEC (IPUMS, households)", ("asecwth",), "asecwth", r"repwt\d+", _IPUMS),
        )
    ),
    *(
        KnownStudy(
            name, (weight,), mark, replicates=replicates, method="sdr", psu="cluster", strata=("strata",), others=_IPUMS
        )
        for name, weight, mark, replicates in (
            ("ACS (IPUMS)", "perwt", r"repwtp1|hhwt|pernum|cbserial|cluster", r"repwtp\d+"),
            ("ACS (IPUMS, households)", "hhwt", r"repwt1|cbserial", r"repwt\d+"),
        )
    ),
    KnownStudy(
        "BRFSS",
        weights=(f"{_R}llcpwt", f"{_R}finalwt", f"{_R}lcpwtv\\d"),
        mark=f"{_R}(ststr|llcpwt)",
        subsamples=f"{_R}(lcpwtv\\d|cllcpwt)",
        unverified=f"{_R}(lcpwtv\\d|cllcpwt)",
        psu=f"{_R}psu",
        strata=(f"{_R}ststr",),
        strata_alone=True,
        others=f"{_R}(strwt|rawrake|wt2rake|llcpwt2|dualcor|clcwtv\\d)",
    ),
    KnownStudy(
        "NHIS",
        weights=("wtfa_a", "wtfa_sa", "wtfa_c", "wtfa_sc", "wtfa"),
        mark=r"wtfa_s?[ac]|pstrat|strat_p|stratum",
        subsamples=r"wtfa_s?c",
        wider="wtfa",
        unverified="wtfa_c",
        psu=r"ppsu|psu_p|psu",
        strata=("pstrat", "strat_p", "stratum"),
        others=r"wt[fi]a(_\w+)?",
    ),
    KnownStudy(
        "NHIS (IPUMS)",
        weights=("sampweight",),
        mark=r"perweight|nhis[hp]id|astatflg",
        wider="perweight",
        psu="psu",
        strata=("strata",),
        others=r"(hh|f|long|part)weight|mortwt(sa)?",
    ),
    # Pooled years have strata and PSUs of their own, which must not be mixed with those of the single years.
    replace(_MEPS, mark=r"stra9\d+", psu=r"psu9\d+", strata=(r"stra9\d+",)),
    _MEPS,
    KnownStudy("RECS", ("nweight",), r"nweight1", replicates=r"nweight\d+", method="jk1", unverified="nweight"),
    KnownStudy(
        "RECS",
        ("nweight",),
        r"brrwt1|doeid|brr_weight_1",
        replicates=r"(brrwt|brr_weight_)\d+",
        fay=0.5,
        unverified="nweight",
    ),
    *(
        KnownStudy(
            "HINTS",
            weights=(f"{stem}_finwt0",),
            mark=f"{stem}_finwt0",
            replicates=rf"{stem}_finwt[1-9]\d*",
            method="jk1",
            unverified=f"{stem}_finwt0",
            others=r"\w+_finwt\d+|var_(stratum|cluster)",
        )
        for stem in ("person", "tg_all")
    ),
    KnownStudy(
        "SHARE",
        weights=(r"cciw(_w\d+\w*)?", r"cchw(_w\d+\w*)?"),
        mark=r"mergeid|cc[ih]w_w\d+",
        psu="psu",
        strata=("stratum1",),
        households=r"hhid\d*",
        unverified=r"cchw\w*",
        country="country",
        others=r"dw_w\d+\w*|cl[ih]w_\w+|stratum2|ssu|subsample",
    ),
    KnownStudy(
        "EU-SILC",
        weights=("pb040", "rb050", "db090"),
        mark=r"[dhpr]b0[123]0|db060",
        subsamples="pb060",
        wider="rb050",
        psu="db060",
        strata=("db050",),
        households=r"[dh]b030|[pr]x030",
        unverified=r"pb0[46]0|rb050",
        country=r"[dhpr]b020",
        others=r"db0(62|70|75|80|95)|rb06\d|pb0[57]0|rl070",
    ),
    # Some of these files hold a mean bootstrap, which has a multiplier of its own, so the values must show the method.
    KnownStudy(
        "a survey of Statistics Canada",
        weights=("wts_m", "wght_per", "wtpp", "fwgt", "weightd"),
        mark=r"(bsw|wtbs)_?0*1",
        replicates=r"(bsw|wtbs)_?\d+",
        unverified=r"wts_m|wght_per|wtpp|fwgt|weightd",
        others=r"wts_s|wght_\w+",
    ),
    *(
        KnownStudy(
            f"DHS ({who})",
            weights=(f"{prefix}v005",),
            mark=f"{prefix}v021",
            rescaled=r"(h|m)?v005|hv028|d005|hiv05",
            psu=f"{prefix}v021",
            strata=(f"{prefix}v022", f"{prefix}v023"),
            country=f"{prefix}v000",
            others=_DHS,
        )
        for who, prefix in (("men or couples", "m"), ("women or children", ""), ("households", "h"))
    ),
)
