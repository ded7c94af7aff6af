"""Where the modules and names of earlier releases are now."""

OLD = "compatibility.version_0_1"

# A module that has moved whole is the same object under both names.
MOVED = {
    **{name: f"numerics.{name}" for name in ("chain", "spectrum", "solvers", "jit", "threads", "progress")},
    **{f"workflow.{name}": f"workflow.stored.{name}" for name in ("folder", "provenance", "cache")},
    **{f"workflow.{name}": f"workflow.config.{name}" for name in ("grids", "study")},
    **{f"workflow.{name}": f"workflow.analyses.{name}" for name in ("fitting", "fingerprints")},
    **{
        f"workflow.{name}": f"workflow.drawing.{name}"
        for name in ("figure_files", "study_figure", "line_figure")
    },
    **{f"workflow.{name}": f"workflow.report.{name}" for name in ("exporting", "last_word")},
    "workflow.storage": "workflow.stored.parquet",
    "workflow.store": "workflow.stored.solves",
    "config": "workflow.config",
    "grids": "workflow.config.grids",
    "plan": "workflow.plan",
    "jobs": "workflow.jobs.solve",
    "stage": "workflow.stage",
    "report": "workflow.report.page",
    "gamma": "models.pair.gamma",
    "claims": "paper.claims",
    "paper_data": "paper.curves",
    "run": "paper.tables",
    "launch": "cli.run",
    "figures.paper": "paper.figures",
    "figures.studies": "workflow.drawing.study_figure",
    "reading.tables": "reading.files",
    "coarse.nodes": "numerics.nodes",
    "coarse.newton": "numerics.newton",
    "coarse.cut": "models.pair.cut",
    "coarse.pair": "models.pair.nodes",
    "coarse.site": "models.population.nodes",
    "coarse.checked": "numerics.refinement",
    "models.pair_tiles": "models.pair.tiles",
    "models.rings": "models.exact.orbits",
    "models.sweep": "models.exact.sweep",
    "models.multispin": "models.simulation.multispin",
}
# The names that a module has lost are looked for in these places.
SPREAD = {
    "released": [OLD],
    "registry": [OLD],
    "api": [OLD],
    "figures.style": [OLD],
    "options": ["models.registry", "settings"],
    "result": [OLD, "numerics.result"],
    "evolution": ["numerics.evolution"],
    "costs": ["models.model", OLD],
    "storage": ["workflow.stored.parquet", "files"],
    "tables": ["workflow.tables", "workflow.stored.solves"],
    "provenance": ["workflow.stored.provenance"],
    "analyses": ["workflow.analyses.fitting", "workflow.analyses", "workflow.analyses.distributions"],
    "meanfield": ["rules.domany_kinzel", "arrays"],
    "coarse": [],
    "cli": ["cli.commands"],
    "paper": ["paper.studies"],
    "rules.processes": ["rules.processes"],
    "fss.search": ["fss.search"],
    "locating.strips": ["locating.strips"],
    "models.site": [OLD, "models.population.chain"],
    "models.population": ["models.population.model"],
    "models.exact": ["models.exact.model", "models.exact.chains", OLD],
    "models.pair": ["models.pair.model", "models.pair.chain"],
    "models.simulation": [
        "models.simulation.model",
        "models.simulation.sampling",
        "models.simulation.replicas",
    ],
    "models.mps": ["models.mps.model", "models.mps.growth", "models.mps.truncation", "models.scope"],
    "models.mps.arnoldi": ["models.mps.following"],
    "workflow.config": ["workflow.config.whole"],
    "workflow.searches": ["workflow.config.threshold_study", "workflow.jobs.search"],
    "workflow.jobs": ["workflow.jobs.solve"],
    "workflow.plan": ["workflow.jobs.solve"],
    "workflow.report": ["workflow.report.page"],
}
# In each such place, the old name and the present one.
RENAMED = {
    OLD: {"Model": "OldModel"},
    "rules.processes": {"Lattice": "SiteProcess"},
    "fss.search": {"Search": "Variants"},
    "locating.strips": {"Round": "StageFit"},
    "models.exact.chains": {"check_lattice": "ring_links"},
    "models.mps.following": {"arnoldi_mode": "followed_mode"},
}
