"""Table 1 and Methods: the paper's further predictions.

Our choices: twice the enhancers, 24, stands for ectopic ones, with room for 12 on an allele. Strong and weak alleles
are the first and last half of the ranking, and a cell's allele is its choice on day 20. Without nucleation sites the
claim is taken to mean that most cells still end with one functional allele.
"""

import orjax
from experiments.claims import Claim, mean, statistic
from experiments.lab import NO_ENHANCERS, Lab, bars

COUNTS = (12, 24)


def run(lab: Lab) -> list[Claim]:
    page, panels = orjax.plots.figure(2, 3)
    dynamic = {
        name: [
            lab.run(orjax.preset(name).replace({"enhancers": {"rule": "dynamic", "count": count}})) for count in COUNTS
        ]
        for name in ("wild-type", "g9a-ko")
    }
    several = {name: [mean(result["expressed"] > 1) for result in results] for name, results in dynamic.items()}
    effective = {
        name: [statistic(result, "effective_alleles") for result in results] for name, results in dynamic.items()
    }
    labels = [f"{count} enhancers" for count in COUNTS]
    tables = {
        "coexpression": bars(panels[0], labels, several, "Fraction of cells"),
        "diversity": bars(panels[1], labels, effective, "Effective alleles"),
    }

    traces = lab.trace("wild-type", range(lab.cells(2000)), every=20)
    chosen, switches = traces["trace_choice"].sel(day=20).values, traces["trace_switches"].sum("kind")
    later = (switches.sel(day=100) - switches.sel(day=20)).values
    functional = (chosen >= 0) & orjax.expression(traces)["functional"].values[chosen]
    strong, weak = (mean(later[functional & half]) for half in (chosen < 50, chosen >= 50))
    tables["switching"] = bars(
        panels[2], ("strong", "weak"), {"later_switches": [strong, weak]}, "Switches per cell after day 20"
    )

    usual, bare = lab.run(NO_ENHANCERS), lab.run(NO_ENHANCERS.replace({"chromatin.nucleation_sites": 0}))
    sudden = lab.run(NO_ENHANCERS.replace({"feedback.kind": "sudden"}))
    pair = ("single_active", "single_functional")
    nucleation = {name: [statistic(result, name) for result in (usual, bare)] for name in pair}
    tables["nucleation"] = bars(panels[3], ("3 sites", "none"), nucleation, "Fraction of cells")

    no_pseudogenes = NO_ENHANCERS.replace({"zone.pseudogenes": 0})
    clean = [lab.run(no_pseudogenes.replace({"feedback.kind": kind})) for kind in ("adcy3", "sudden")]
    feedback = {
        name: [statistic(result, "single_active") for result in results]
        for name, results in (("30 pseudogenes", (usual, sudden)), ("none", clean))
    }
    tables["feedback"] = bars(panels[4], ("gradual", "sudden"), feedback, "single_active (fraction)")
    panels[5].remove()
    lab.save(
        "table1",
        page,
        ("Co-expression", "Diversity", "Affinity of the chosen allele", "Nucleation sites", "Feedback"),
        **tables,
    )

    (few, many), (before, after), (with_pseudo, without) = several["wild-type"], effective["g9a-ko"], feedback.values()
    return [
        Claim("Extra enhancers raise co-expression", f"{many} of cells, against {few}", many > few),
        Claim(
            "Extra enhancers partly rescue diversity in the G9a knockout",
            f"{after} effective alleles, against {before}; the wild type has {effective['wild-type'][0]}",
            after > before,
        ),
        Claim(
            "Cells that chose a strongly binding allele switch less",
            f"{strong} later switches, against {weak}",
            strong < weak,
        ),
        Claim(
            "Nothing changes in kind without nucleation sites",
            f"`single_functional` {nucleation[pair[1]][1]}, against {nucleation[pair[1]][0]}; mean T1 "
            f"{statistic(bare, 't1_mean')} days, against {statistic(usual, 't1_mean')}",
            nucleation[pair[1]][1] > 0.5,
        ),
        Claim(
            "Sudden and gradual feedback do not differ",
            f"`single_active` {with_pseudo[1]} against {with_pseudo[0]}; without pseudogenes, {without[1]} against "
            f"{without[0]}",
            with_pseudo[0].near(with_pseudo[1]),
            "without pseudogenes, which trigger only sudden feedback",
            without[0].near(without[1]),
        ),
    ]
