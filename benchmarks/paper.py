"""The paper's results, computed from the bundled cases, with the published values in brackets."""

import sys
from pathlib import Path

import published
from measure import HYBRIDOPF, header, row, run

import hybridopf


def beside(ours: float, theirs: float, digits: int) -> str:
    mine, printed = f"{ours:z,.{digits}f}", f"{theirs:z,.{digits}f}"
    return f"{mine} ({printed}){'' if mine == printed else ' ≠'}"


def study(case: str) -> None:
    result, values = hybridopf.solve(case), published.STUDIES[case]
    print(
        f"\n## {case}\n\nCost {beside(result.cost, values['cost'], 0)} $/h, κ = {result.kappa:.2e}"
    )
    for table, digits in published.DIGITS.items():
        header(table, *digits)
        for k, (ours, theirs) in enumerate(zip(result[table], values[table], strict=True), 1):
            row(k, *map(beside, (ours[key] for key in digits), theirs, digits.values()))


def comparison() -> None:
    print("\n## The AC grid against the hybrid grid")
    methods = hybridopf.compare("pjm5_hybrid").methods
    header("method", "$/h", "reduction, %", *(f"{part}{bus}" for bus in (1, 3, 5) for part in "PQ"))
    for method, (cost, reduction, dispatch) in zip(
        methods, published.COMPARISON.values(), strict=True
    ):
        ours = [unit[key] for unit in method["generators"] for key in ("pg_mw", "qg_mvar")]
        theirs = [value for unit in dispatch for value in unit]
        figures = beside(method["cost"], cost, 0), beside(method["reduction_percent"], reduction, 2)
        row(method["method"], *figures, *map(beside, ours, theirs, [2] * 6))
    overload = methods[0]["violations"][0]
    lossier = hybridopf.compare("pjm5_hybrid", loss_percent=7, skip=["ac_ots"]).methods[-1]
    at_seven = beside(lossier["reduction_percent"], published.REDUCTION_AT_7_PERCENT_LOSS, 2)
    plan = hybridopf.plan("pjm5", q_percent=0, max_drop_percent=5)
    heavier = [method["status"] for method in hybridopf.compare("pjm5_study2").methods[:3]]
    amount = beside(overload["amount"], published.OVERLOAD_MVA, 2)
    print(f"\n- Overload of {overload['where']}: {amount} MVA")
    print(f"- Switching opens {methods[2]['switched_off'][0]} (3-4)")
    print(f"- Reduction at 7% loss: {at_seven} %")
    print(f"- Upgrade options: {beside(plan.spanning_trees, published.SPANNING_TREES, 0)}")
    print(f"- The best converts {','.join(plan.options[0]['convert'])} (3-4,5-4)")
    print(f"- The AC methods in case study 2: {', '.join(heavier)} (no solution found)")


def main(folder: Path) -> None:
    for case in published.STUDIES:
        study(case)
    comparison()
    folder.mkdir(parents=True, exist_ok=True)
    print("\n## Single-line diagrams\n")
    for case in ("pjm5", "pjm5_hybrid"):
        run(
            [
                *HYBRIDOPF,
                "report",
                case,
                "--flow-limit",
                "mva" if case == "pjm5" else "current",
                "-o",
                folder / f"{case}.svg",
            ]
        )
        print(f"- {(folder / f'{case}.svg').resolve(strict=True)}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
