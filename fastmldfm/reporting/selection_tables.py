"""The tables of a chosen model, and of the reasons for it."""

from collections import Counter
from typing import Any

import xarray as xr

from fastmldfm.core import schema
from fastmldfm.reporting.sections import Section

_CLOSE_BELOW, _CLEAR_FROM = 1.25, 2.0


def _verdict(clarity: float) -> str:
    word = (
        "CLOSE" if clarity < _CLOSE_BELOW else "fairly clear" if clarity < _CLEAR_FROM else "clear"
    )
    return f"{word} ({clarity:.1f})"


def _wide_table(reasons: dict[str, Any], wide: dict[str, Any]) -> Section:
    groups, rows = reasons["groups"], []
    for s, group in enumerate(groups):
        agreement, evidence = wide["agreement"][s], wide["membership"][s]
        if s not in wide["groups"]:
            why = "no"
        elif evidence is None:
            why = "yes: you asked for it"
        elif evidence < 1:
            why = "yes: nearly all the others do"
        elif agreement >= 0.1:
            why = "yes: its own factors agree with it"
        else:
            why = "yes: it explains more than chance"
        rows.append((group, f"{agreement:.0%}", "" if evidence is None else f"{evidence:.1f}", why))
    held = sorted(str(groups[s]) for s in wide["groups"])
    name = "A global factor" if len(held) == len(groups) else f"A factor of {'+'.join(held)}"
    return Section(name, ["group", "agreement", "evidence (1 is enough)", "holds it"], rows)


def reason_tables(result: xr.Dataset) -> list[Section]:
    """Why the default selection chose this model; nothing if it did not."""
    steps = schema.settings_of(result)
    if (reasons := steps.get("select", {})).get("criterion") != "robust":
        return []
    n_groups, widths = len(reasons["groups"]), [len(x["groups"]) for x in reasons["wide"]]
    auto = reasons["auto"]
    facts = [("Noise", f"autocorrelation {reasons['persistence']:.2f}, filtered out")]
    for name, argument, count in (
        ("Global", "n_global", widths.count(n_groups)),
        ("Shared", "shared", len(widths) - widths.count(n_groups)),
    ):
        if argument in auto and n_groups > 1:
            clarity = reasons[f"{name.lower()}_clarity"]
            facts.append((name, f"{count} factor(s) that the groups agree on; {_verdict(clarity)}"))
    held = Counter(s for wide in reasons["wide"] for s in wide["groups"])
    counts = [
        (
            group,
            reasons["own"][s],
            held[s],
            reasons["left"][s],
            _verdict(reasons["local_clarity"][s]),
        )
        for s, group in enumerate(reasons["groups"])
    ]
    columns = ["group", "shows alone", "global or shared", "left for itself", "last count is"]
    return [
        Section("Why this model", (), facts),
        *(_wide_table(reasons, wide) for wide in reasons["wide"]),
        Section("Factors in each group", columns, counts),
    ]


def selection_tables(found: xr.Dataset) -> list[Section]:
    """The chosen counts, and the reasons for them."""
    facts: list[tuple[str, Any]] = [("Global", int(found["n_global"]))]
    if "loads_on" in found:
        widths = found["loads_on"].sum("group").values
        nodes = Counter(found["node"].values[(widths > 1) & (widths < found.sizes["group"])])
        facts += [("Shared", f"{node}={count}") for node, count in nodes.items()]
    facts.append(("Criterion", schema.settings_of(found)["select"]["criterion"]))
    counts = list(zip(found["group"].values, found["n_local"].values, strict=True))
    return [
        Section("Number of factors", (), facts),
        Section("Local factors", ["group", "count"], counts),
        *reason_tables(found),
    ]
