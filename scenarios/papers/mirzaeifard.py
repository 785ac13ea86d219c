"""Mirzaeifard et al.: robust source localization by diffusion."""

from scenarios.papers import verdicts, wording
from scenarios.papers.drawing import draw_histories, draw_means
from scenarios.papers.lab import Lab
from scenarios.papers.runs import Runs
from scenarios.papers.verdicts import Claims, Verdict
from scenarios.reports import figures
from scenarios.reports.page import Page
from scenarios.reports.sweep_report import add_figure

TRIALS = 30
STATISTIC = "Errors are means of the trials' RMSEs, as in the paper."
PRESET = "source-outliers"
CONVERGENT = "dsrl, convergent steps"  # steps that meet the paper's own Assumption 2
METHODS: dict[str, dict[str, float | str]] = {
    "dsrl": {"name": "dsrl"},
    "el-admm": {"name": "el-admm"},
    CONVERGENT: {"name": "dsrl", "mixing": 0.15, "mixing_decay": 0.2, "step": 7.0, "step_decay": 0.7},
    "centralized L1": {"name": "source-l1"},
    "centralized least squares": {"name": "source-ls"},
}
# By the kind of noise: the label of its axis, and the levels drawn.
EXPERIMENTS = {
    "outliers": ("share of outliers", [0.0, 0.2, 0.4, 0.6, 0.8]),
    "laplace": ("σ of the Laplace mixture (m)", [1.0, 5.0, 15.0, 25.0]),
    "cauchy": ("Cauchy scale (m)", [0.25, 1.0, 2.5]),
}


def reproduce(lab: Lab) -> Page:
    """Run the paper's experiments and return the report."""
    page = Page('Mirzaeifard et al., "Robust Networked Federated Learning for Localization"')
    verdicts.report(page, lab.trials, STATISTIC, claims(lab), own_checks(lab))
    _illustrate(page, lab.few())
    settings = {"stop.target_rmse": 2.0, "ranging": {"outliers": 0.0, "noise": "laplace", "sigma": 1.0}}
    lab.on_a_real_network(page, PRESET, settings, {"protocol.name": ["dsrl", "el-admm"]})
    return page


def claims(lab: Lab) -> Claims:
    """Judge the paper's claims."""
    return {
        "dsrl beats el-admm with 20 % outliers": beats_el_admm(lab, "outliers", 0.2),
        "dsrl beats el-admm with 60 % outliers": beats_el_admm(lab, "outliers", 0.6),
        "dsrl beats el-admm under the Laplace mixture at σ = 5 m": beats_el_admm(lab, "laplace", 5.0),
        "dsrl beats el-admm under Cauchy noise of scale 1 m": beats_el_admm(lab, "cauchy", 1.0),
    }


def own_checks(lab: Lab) -> Claims:
    """Check whether steps that meet the paper's own Assumption 2 beat the steps that it prints."""
    steps = {"convergent": _runs(lab, CONVERGENT, "outliers", 0.2), "printed": _runs(lab, "dsrl", "outliers", 0.2)}
    errors = {name: runs.mean_rmse for name, runs in steps.items()}
    return {"Steps that meet Assumption 2 do better with 20 % outliers": verdicts.least(errors, "convergent")}


def beats_el_admm(lab: Lab, noise: str, level: float) -> Verdict:
    """Judge whether dsrl has a lower mean RMSE than el-admm. EXPERIMENTS says what `level` means for each `noise`."""
    return verdicts.least({name: _runs(lab, name, noise, level).mean_rmse for name in ("dsrl", "el-admm")}, "dsrl")


def _runs(lab: Lab, method: str, noise: str, level: float) -> Runs:
    ranging = {"outliers": level} if noise == "outliers" else {"outliers": 0.0, "noise": noise, "sigma": level}
    return lab.runs(PRESET, {"schedule.mode": "sync", "protocol": METHODS[method], "ranging": ranging})


def _illustrate(page: Page, lab: Lab) -> None:
    figure, panels = figures.panels(3)
    for panel, (noise, (axis, levels)) in zip(panels, EXPERIMENTS.items(), strict=True):
        draw_means(panel, axis, levels, {name: [_runs(lab, name, noise, x) for x in levels] for name in METHODS})
    add_figure(page, "robustness", figure, f"After 1,000 rounds, over {lab}, with 95 % intervals.")

    figure, (panel,) = figures.panels(size=(6, 4.2))
    runs = {name: _runs(lab, name, "cauchy", 1.0) for name in ("dsrl", "el-admm", CONVERGENT)}
    draw_histories(panel, "Cauchy noise of scale 1 m", runs)
    add_figure(page, "convergence", figure, f"The sensors' error round by round, over {lab}.")

    rows = [["method", "noise-free", "20 % outliers"]]
    for name in METHODS:
        errors = [wording.interval(_runs(lab, name, "outliers", share).mean_rmse) for share in (0.0, 0.2)]
        rows.append([name, *errors])
    page.tables[f"Mean RMSE in metres over {lab}, with 95 % intervals"] = rows
