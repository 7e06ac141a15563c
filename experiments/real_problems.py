"""The duals of public files, on which rules are tested. They train nothing and choose nothing."""

import warnings

import studies

import lagrangejax as lj

# SNDlib's networks, by the model of capacities that they are read with.
EXPLICIT = "brain cost266 dfn-gwin di-yuan newyork nobel-germany nobel-us pdh ta1 ta2"
MODULAR = "abilene atlanta france germany50 polska"
DIRECTED = {"giul39": "explicit", "janos-us": "modular"}
FOR_KNAPSACK = "cost266 dfn-gwin di-yuan newyork nobel-germany nobel-us pdh ta1"
CLASSIC = ("covering", "assignment", "tour")


def real_duals(folder):
    """{family: {name: dual}} from sndlib/, canad/ and classic/FAMILY/ in a folder."""

    def sndlib(names, links, capacities):
        model = {"links": links, "capacities": capacities}
        return {
            f"{name} {links}": lj.read(folder / "sndlib" / f"{name}.txt", **model)
            for name in names.split()
        }

    with warnings.catch_warnings(action="ignore"):
        canad = studies.read_networks([folder / "canad"])
        networks = {name: canad[name] for name in canad if name.endswith(".dow")}
        for links in ("undirected", "bidirected"):
            networks |= sndlib(EXPLICIT, links, "explicit") | sndlib(MODULAR, links, "modular")
        for name, capacities in DIRECTED.items():
            networks |= sndlib(name, "directed", capacities)
        strong = canad | sndlib(FOR_KNAPSACK, "undirected", "explicit")
        duals = {
            "paths": studies.build_duals(networks),
            "knapsack": {name: lj.knapsack_relaxation(one) for name, one in strong.items()},
        }
        for family in CLASSIC:
            paths = sorted((folder / "classic" / family).iterdir())
            duals[family] = {
                path.name: lj.problems.read(path, family).relaxation() for path in paths
            }
    return duals
