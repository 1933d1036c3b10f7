"""The check of a certificate. It trusts nothing in the file, and runs no solver."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hybridopf.certificates.arrays import read_evidence, read_point
from hybridopf.certificates.document import REMEDY, Member, read_document
from hybridopf.certificates.fingerprint import fingerprint
from hybridopf.certificates.posing import Posing
from hybridopf.errors import InputError
from hybridopf.formats.sheets.columns import printable, shown
from hybridopf.grid.model import Grid
from hybridopf.opf.bounds.evidence import MisfitError
from hybridopf.opf.gap import relative_gap
from hybridopf.opf.model.build import build_model
from hybridopf.opf.model.point import OperatingPoint
from hybridopf.opf.points.audit import Audit, audit
from hybridopf.stopwatch import timed

_SAME = 1e-9  # of a cost that is added up on two machines
_EDITED = "edited after it was written, since its digest does not match"
_CLAIMS = ("cost", "objective", "lower_bound")


@dataclass(frozen=True, eq=False)
class Verification:
    posing: Posing
    posed: Grid
    live: Grid
    point: OperatingPoint
    audit: Audit
    is_valid: bool
    lower_bound: float | None  # as worked out here
    claimed: Mapping[str, float | None]
    failures: list[tuple[str, str]]  # the claim, and why it fails

    @property
    def gap(self) -> float | None:
        if not self.is_valid or self.lower_bound is None:
            return None
        return relative_gap(self.audit.objective, self.lower_bound)


def check_certificate(case: Grid, data: bytes, origin: str) -> Verification:
    """Against a lowered case. A file that cannot be judged is refused."""
    try:
        with timed("reading the certificate"):
            document, is_intact = read_document(data)
        try:
            with np.errstate(all="ignore"):  # whatever overflows fails its check
                found = _checked(case, document)
        except InputError as error:
            raise (error if is_intact else InputError(f"it was {_EDITED}, and {error}")) from None
        if not is_intact and not found.failures:
            raise InputError(f"it was {_EDITED}. {REMEDY}")
    except InputError as error:
        raise InputError(printable(f"{origin}: {error}")) from None
    if not is_intact:
        found.failures.append(("digest", f"The certificate was {_EDITED}."))
    return found


def _checked(case: Grid, document: Mapping[str, Member]) -> Verification:
    _refuse_another_case(case, document["case"])
    claims = document["claims"].exactly(_CLAIMS)
    claimed = {name: claims[name].number() for name in ("cost", "objective")}
    least = None if claims["lower_bound"].value is None else claims["lower_bound"].number()
    document["assumed"].items()  # only for people: the result lists those of the posed grid
    posing = Posing.read(document["problem"])
    try:
        posed = posing.applied_to(case)
    except InputError as error:
        raise InputError(f"its problem does not fit the case: {error}") from None
    live = posed.energised()
    if not len(live.buses) or (live.ac.z == 0).any():
        raise InputError("its problem has no bus, or a branch with no impedance. " + REMEDY)

    with timed("audit"):
        point = read_point(document["point"], live)
        verdict = audit(live, point)
    # The audit also serves `capacity`, and so takes a point's growth of the loads as given.
    faults = [*verdict.faults, *["the loads"] * bool(point.load_growth.any())]
    failures = [("cost", why) for why in _against_the_point(verdict, faults, claimed)]
    with timed("bound"):
        bound = _bound(live, document["proof"])
    if bound is not None and not faults:
        bound = min(bound, verdict.objective)  # as in a solve: the audit has tolerances
    if least is not None and (bound is None or bound < least):
        proven = "no bound" if bound is None else f"only {bound:,.12g}"
        why = f"The lower bound is claimed as {least:,.12g}, but the multipliers prove {proven}."
        failures.append(("lower_bound", why))
    told = {**claimed, "lower_bound": least}
    return Verification(posing, posed, live, point, verdict, not faults, bound, told, failures)


def _refuse_another_case(case: Grid, member: Member) -> None:
    found, own = member.exactly(("name", "fingerprint")), fingerprint(case)
    name, stored = found["name"].of_type((str,), "text"), found["fingerprint"].exactly(own)
    if differing := [table for table in own if stored[table].value != own[table]]:
        raise InputError(
            f"it was made for another case, {shown(name)}, which differs from this one in its "
            f"{', '.join(differing).replace('_', ' ')}. Give the case that was solved."
        )


def _against_the_point(
    verdict: Audit, faults: list[str], claimed: Mapping[str, float]
) -> list[str]:
    if faults:
        return [f"The point is not valid. It breaks: {', '.join(faults)}."]
    return [
        f"The {name} is claimed as {value:,.12g}, but the point's is {true:,.12g}."
        for name, value in claimed.items()
        if not abs((true := getattr(verdict, name)) - value) <= _SAME * max(abs(value), 1)
    ]


def _bound(live: Grid, proof: Member) -> float | None:
    if proof.value is None:
        return None
    model = build_model(live)
    try:
        bound = read_evidence(proof, model).bound(model)
    except MisfitError:
        raise proof.refusal("does not have one multiplier for each cut of this problem") from None
    return bound if bound > -np.inf else None
