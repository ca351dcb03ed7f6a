"""The series of the euro-area panel, and where Eurostat keeps them.

The accounts and most delays are those of EuroMInd-C (Grassi, Proietti, Frale, Marcellino and
Mazzi). The components and delays of indicators that the paper lacks are model-labelled.
"""

from typing import NamedTuple

AGGREGATE = "EA"
AREAS = (AGGREGATE, "DE", "FR", "IT", "ES")
VOLUMES, CURRENT_PRICES = "CLV20_MEUR", "CP_MEUR"
ADJUSTMENTS = ("SCA", "SA")  # adjusted for season and calendar, or else for season alone
ACCOUNTS_DELAY = 65
GDP = "B1GQ"

# What stands in a key between the adjustment and the area, for each data set of the accounts.
ITEMS = {
    "namq_10_a10": "A+B-E+F+G-I+J+K+L+M_N+O-Q+R-U.B1G",
    "namq_10_gdp": "B1GQ+B1G+D21X31+P3+P5G+P6+P7",
}


class Account(NamedTuple):
    """A component of GDP: the sum of `items`, or else GDP less the signed items of `rest`."""

    side: str
    items: tuple[str, ...]
    description: str
    sign: int = 1
    rest: tuple[tuple[str, int], ...] = ()


ACCOUNTS = {
    "VAA": Account("output", ("A",), "Value added: agriculture, forestry and fishing"),
    "VABTE": Account("output", ("B-E",), "Value added: industry except construction"),
    "VAF": Account("output", ("F",), "Value added: construction"),
    "VAGTJ": Account("output", ("G-I", "J"), "Value added: trade, transport and communication"),
    "VAKTN": Account("output", ("K", "L", "M_N"), "Value added: financial and business services"),
    "VAOTU": Account("output", ("O-Q", "R-U"), "Value added: other services"),
    "TLS": Account("output", ("D21X31",), "Taxes less subsidies on products", rest=(("B1G", 1),)),
    "FCE": Account("expenditure", ("P3",), "Final consumption expenditure"),
    "GCF": Account(
        "expenditure", ("P5G",), "Gross capital formation", rest=(("P3", 1), ("P6", 1), ("P7", -1))
    ),
    "EXP": Account("expenditure", ("P6",), "Exports of goods and services"),
    "IMP": Account("expenditure", ("P7",), "Imports of goods and services", sign=-1),
}


class Indicator(NamedTuple):
    """A monthly series. Its `key` is the SDMX key without the area, which comes last.

    `for_aggregate` is the data set and key of the euro area, where these are not the countries'.
    """

    data_set: str
    key: str
    transform: str
    delay: int
    component: str
    description: str
    for_aggregate: tuple[str, str] | None = None


def _production(activity: str, component: str, what: str) -> Indicator:
    key = f"M.PRD.{activity}.SCA.I21"
    return Indicator("sts_inpr_m", key, "dlog", 45, component, f"Industrial production: {what}")


def _turnover(activity: str, component: str, what: str) -> Indicator:
    key = f"M.NETTUR.{activity}.SCA.I21"
    return Indicator("sts_intv_m", key, "dlog", 60, component, f"Industrial turnover: {what}")


def _retail(measure: str, component: str, what: str) -> Indicator:
    return Indicator("sts_trtu_m", f"M.{measure}.G47.SCA.I21", "dlog", 45, component, what)


def _survey(code: str, component: str, what: str) -> Indicator:
    return Indicator("ei_bssi_m_r2", f"M.{code}.SA", "none", 0, component, what)


def _trade(flow: str, what: str) -> Indicator:
    # The euro area's partner is the rest of the world, whose code changes as the area grows.
    aggregate = "ei_etea_m", f"M.{flow}.IVOL-SA..ET-T"
    key = f"M.{flow}.IVOL-SA.WORLD.ET-T"
    return Indicator("ei_eteu27_2020_m", key, "dlog", 90, flow, what, aggregate)


INDICATORS = {
    "IP": _production("B-D", "VABTE VAKTN VAOTU TLS EXP IMP", "total"),
    "IPCAG": _production("MIG_CAG", "GCF", "capital goods"),
    "IPCOG": _production("MIG_COG", "FCE TLS", "consumer goods"),
    "IPNDCOG": _production("MIG_NDCOG", "VAA", "non-durable consumer goods"),
    "IPING": _production("MIG_ING", "VABTE IMP", "intermediate goods"),
    "TRNMN": _turnover("C", "VABTE EXP", "manufacturing"),
    "TRNCAG": _turnover("MIG_CAG", "GCF", "capital goods"),
    "CONSTR": Indicator(
        "sts_copr_m", "M.PRD.F.SCA.I21", "dlog", 70, "VAF", "Production in construction"
    ),
    "PERMITS": Indicator(
        "sts_cobp_m", "M.BPRM_DW.CPA_F41001_X_410014.SCA.I21", "dlog", 70, "VAF", "Building permits"
    ),
    "RTTRN": _retail("NETTUR", "VAGTJ", "Retail turnover"),
    "RTVOL": _retail("VOL_SLS", "VAGTJ VAOTU TLS FCE", "Retail turnover, deflated"),
    "UNETOT": Indicator(
        "une_rt_m", "M.SA.TOTAL.PC_ACT.T", "diff", 30, "VAOTU", "Unemployment rate"
    ),
    "ICONFIX": _survey("BS-ICI-BAL", "VABTE", "Industrial confidence"),
    "KCONFIX": _survey("BS-CCI-BAL", "VAF", "Construction confidence"),
    "RTCONFIX": _survey("BS-RCI-BAL", "VAGTJ", "Retail confidence"),
    "SCONFIX": _survey("BS-SCI-BAL", "VAKTN", "Services confidence"),
    "CCONFIX": _survey("BS-CSMCI-BAL", "FCE", "Consumer confidence"),
    "ESENTIX": _survey("BS-ESI-I", "GCF", "Economic sentiment"),
    "PURCHASES": Indicator(
        "ei_bsco_m", "M.BS-MP-PR.SA.BAL", "none", 0, "FCE", "Major purchases at present"
    ),
    "EXPVOL": _trade("EXP", "Volume of goods exported"),
    "IMPVOL": _trade("IMP", "Volume of goods imported"),
    "LTIRT": Indicator("irt_lt_mcby_m", "M.MCBY", "diff", 15, "VAKTN", "Long-term interest rate"),
    "REER42": Indicator(
        "ert_eff_ic_m", "M.REER_IC42_CPI.I15", "dlog", 30, "EXP", "Real effective exchange rate"
    ),
}
