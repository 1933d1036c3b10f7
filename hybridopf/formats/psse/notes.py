"""Notes on what a PSS/E case holds and the grid does not."""

import numpy as np

from hybridopf.formats.psse.layout import SECTIONS, SUBSTATION_PARTS
from hybridopf.formats.psse.records import PsseCase
from hybridopf.formats.sheets.columns import Sheet

_BOOKKEEPING = ("area", "msline", "zone", "iatrans", "owner", "loadtype")


def notes_on_repeats(case: PsseCase) -> list[str]:
    notes = []
    for section, name in (("load", "loadid"), ("generator", "machid"), ("acline", "ckt")):
        records, seen = case[section], set()
        ends = np.sort(abs(np.c_[records.numbers("ibus"), records.numbers("jbus", 0)])).T.tolist()
        for k, key in enumerate(zip(*ends, records.texts(name, "1"), strict=True)):
            if key in seen:
                notes.append(
                    f"Records with the same buses and id all count, whereas PSS/E keeps one. The "
                    f"first to repeat another is {records.place(k)}."
                )
                break
            seen.add(key)
    return notes


def notes_on_the_rest(case: PsseCase, stars: Sheet) -> list[str]:
    transformers = case["transformer"]
    controls = {
        "taps and phase shifts stay as set": any(
            (transformers.numbers(f"cod{k}", 0) > 0).any() for k in "123"
        ),
        "switched shunts stay as set": len(case["swshunt"]) > 0,
        "voltage droops are not followed": len(case["voltagedroop"]) > 0,
        "area interchanges are not held": case["area"].numbers("pdes", 0).any(),
    }
    notes = []
    if passed_over := [text for text, exists in controls.items() if exists]:
        notes.append(f"PSS/E's controls do not run: {'; '.join(passed_over)}.")
    if len(stars["bus"]):
        notes.append(
            f"Buses from {stars['bus'][0]:.0f} up are the star points of three-winding "
            "transformers, and are assumed to range from 0.5 to 1.5 p.u."
        )
    if len(case["interface"]) or len(case["itfelmt"]):
        notes.append("The interface data are passed over, so no limit on an interface is held.")
    if titles := [SECTIONS[name][0] for name in _BOOKKEEPING if len(case[name])]:
        notes.append(f"These data play no part: {', '.join(titles)}.")
    if any(len(case[name]) for name in ("sub", *SUBSTATION_PARTS)):
        notes.append(
            "The node-breaker data of substations are passed over, so an open switch there "
            "splits no bus. The buses and statuses are read as the other sections state them."
        )
    return notes
