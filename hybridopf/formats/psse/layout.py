"""The order of a RAW file's sections and fields in each version. A field named _ is not used."""

# For each section: its title, and a pattern for how a comment such as "BEGIN LOAD DATA" names it.
SECTIONS = {
    "bus": ("bus", "BUS"),
    "load": ("load", "LOAD(?! TYPE)"),
    "fixshunt": ("fixed shunt", "FIXED"),
    "voltagedroop": ("voltage droop control", "VOLTAGE DROOP"),
    "generator": ("generator", "GENERATOR"),
    "swdratset": ("switching device rating set", "SWITCHING DEVICE RATING"),
    "acline": ("branch", "BRANCH"),
    "sysswd": ("switching device", "SYSTEM SW|SWITCHING DEVICE(?! RATING)"),
    "transformer": ("transformer", "TRANSFORMER DATA"),
    "area": ("area", "AREA"),
    "twotermdc": ("two-terminal DC line", "TWO"),
    "vscdc": ("VSC DC line", "V(?!OLTAGE DROOP)"),
    "impcor": ("impedance correction", "IMPEDANCE"),
    "ntermdc": ("multi-terminal DC line", "MULTI-T"),
    "msline": ("multi-section line", "MULTI-S"),
    "zone": ("zone", "ZONE"),
    "iatrans": ("inter-area transfer", "INTER(?!FACE)"),
    "owner": ("owner", "OWNER"),
    "facts": ("FACTS device", "FACTS"),
    "swshunt": ("switched shunt", "SWITCHED"),
    "gne": ("GNE device", "GNE"),
    "indmach": ("induction machine", "INDUCTION"),
    "loadtype": ("load type", "LOAD TYPE"),
    "interface": ("interface", "INTERFACE(?! ELEMENT)"),
    "itfelmt": ("interface element", "INTERFACE ELEMENT"),
    "sub": ("substation", "SUBSTATION"),
}
# The parts of a multi-terminal DC line, each with the field that counts them.
MULTI_TERMINAL_PARTS = {"ntermdcconv": "nconv", "ntermdcbus": "ndcbs", "ntermdclink": "ndcln"}
SUBSTATION_PARTS = ("subnode", "subswd", "subterm")
_SINCE = {"fixshunt": 31, "gne": 32, "indmach": 33, "sysswd": 34, "sub": 34}
_SINCE |= dict.fromkeys(("voltagedroop", "swdratset", "loadtype", "interface", "itfelmt"), 36)


def section_order(version: int) -> list[str]:
    order = [name for name in SECTIONS if version >= _SINCE.get(name, 0)]
    if version == 30:
        order.insert(order.index("impcor"), order.pop(order.index("swshunt")))
    return order


def record_lines(section: str, version: int) -> list[str]:
    """The fields on each line of a record, up to the last one that is used."""
    version = max(version, _SINCE.get(section, 0))  # some files add a later version's section
    in_35 = "_" if version >= 35 else ""
    more_ratings = "_ " * (11 if version >= 34 else 2)
    line_name = "name" if version >= 34 else ""
    bypass = "bp" if version >= 36 else ""
    switch_rating = "rsetnam" if version >= 36 else f"rate1 {more_ratings}"
    bus = "area zone _ vm va nvhi nvlo" if version > 30 else "gl bl area zone vm va"
    shunt_state = f"{in_35} _ _ stat" if version >= 32 else "_"
    windings = [
        f"windv{k} nomv{k} ang{k} wdg{k}rate1 {more_ratings} cod{k} _ {in_35} _ _ _ _ _ tab{k}"
        for k in "123"
    ]
    return {
        "caseid": ["ic sbase rev xfrrat nxfrat"],
        "bus": [f"ibus name baskv ide {bus}"],
        "load": [
            "ibus loadid stat _ _ pl ql ip iq yp yq _ _ _" + " dgenp dgenq dgenm" * (version >= 34)
        ],
        "fixshunt": ["ibus _ stat gl bl"],
        "generator": [
            f"ibus machid pg qg qt qb vs ireg {in_35} mbase _ _ _ _ _ stat _ pt pb {in_35} "
            "_ _ _ _ _ _ _ _ wmod wpf"
        ],
        "swdratset": ["rsetnam _ rate1"],
        "acline": [
            f"ibus jbus ckt rpu xpu bpu {line_name} rate1 {more_ratings} gi bi gj bj stat {bypass}"
        ],
        "sysswd": [f"ibus jbus ckt xpu {switch_rating} stat _ _ _ name"],
        "transformer": [
            "ibus jbus kbus ckt cw cz cm mag1 mag2 _ name stat _ _ _ _ _ _ _ _ _ zcod",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
            *windings,
        ],
        "area": ["_ _ pdes"],
        "twotermdc": [
            "name mdc rdc setvl vschd _ rcomp",
            *(f"ip{k} nb{k} _ anmn{k} rc{k} xc{k} ebas{k} tr{k} tap{k}" for k in "ri"),
        ],
        "vscdc": [
            "name mdc rdc",
            *(
                f"ibus{k} type{k} mode{k} dcset{k} acset{k} aloss{k} bloss{k} minloss{k} "
                f"smax{k} imax{k} _ maxq{k} minq{k}"
                for k in "12"
            ),
        ],
        "ntermdc": ["name nconv ndcbs ndcln mdc vconv _ vconvn"],
        "ntermdcconv": ["ib nbrdg _ angmn rc xc ebas tr tap _ _ _ setvl"],
        "ntermdcbus": ["idc ib _ _ _ idc2"],
        "ntermdclink": ["idc jdc _ _ rdc" if version > 30 else "idc jdc _ rdc"],
        "facts": ["name ibus jbus mode _ _ vset shmx"],
        "swshunt": [f"ibus {shunt_state} _ _ _ {in_35} _ rmidnt binit"],
        "gne": ["name"],
        "indmach": ["ibus imid stat"],
    }.get(section, ["_"])
