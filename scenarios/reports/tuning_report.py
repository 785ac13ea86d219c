"""What a study says about the parameters that `--tune` chose."""

from collections.abc import Iterator, Mapping
from typing import Any

from netsim.errors import counted
from scenarios.reports import words
from scenarios.reports.page import Page
from scenarios.studies.names import setting_text
from scenarios.studies.study import Study


def tuned_json(study: Study) -> dict[str, Any]:
    """The key `tuned` of a study's JSON: the chosen values, by candidate. A study without tuning has no such key."""
    question = study.header["question"]
    if not question.get("tuned"):
        return {}
    return {"tuned": {choice["label"]: choice["values"] for choice in question["tuned"]}}


def add_tuning(page: Page, study: Study) -> None:
    """Adds the choices of tuning, and what qualifies them, to the answers of a study that was tuned."""
    question = study.header["question"]
    if "tuning_budget" not in question:  # the sweep of a sensitivity check only borrows the choices
        return
    choices = question["tuned"]
    if not any(choice["points"] for choice in choices):
        page.answers.append(" ".join(["Nothing was tuned.", *map(_chosen, choices)]))
        return
    budget = question["tuning_budget"]
    conditions = max(choice["conditions"] for choice in choices)
    where = f", in {conditions} of its configurations" if conditions > 1 else ""
    method = (
        f"Each candidate could try up to {budget['points']} sets of parameters{where}, on "
        f"{counted(budget['trials'], 'trial')} with other seeds than those scored."
    )
    page.answers.append(" ".join([method, *map(_chosen, choices)]))
    for choice in choices:
        page.answers += _warnings(choice, needs_success=not study.objective.scores_error)
    if any(note.startswith("No target was set") for note in question.get("notes", ())):
        page.answers.append("The pilot runs that found the target came before tuning, so the target may be loose.")
    scenario = study.header["scenario"]
    if (
        "recording" in scenario
        or scenario.get("network", {}).get("ranges")
        or scenario.get("light", {}).get("readings")
    ):
        page.answers.append(
            "Tuning used the same recorded measurements as the scored trials, so the choices may suit only these data."
        )


def _chosen(choice: Mapping[str, Any]) -> str:
    label = choice["label"]
    if not choice["points"]:
        if choice["fixed"]:
            return f"For {label}, the {words.listed(choice['fixed'])} that you set left nothing to tune."
        return f"For {label}, no parameter has a search range."
    values = words.listed([f"{name} = {setting_text(value)}" for name, value in choice["values"].items()])
    if choice["values"] == choice["defaults"]:
        return f"For {label}, tuning kept the defaults: {values}."
    return f"For {label}, tuning chose {values}."


def _warnings(choice: Mapping[str, Any], needs_success: bool) -> Iterator[str]:
    """Yields the reasons to doubt one candidate's choice."""
    if not choice["points"]:
        return
    label = choice["label"]
    for name in choice["at_edge"]:
        yield (
            f"For {label}, {name} = {setting_text(choice['values'][name])} lies at the edge of its search range, "
            "so a value beyond it may do better."
        )
    if needs_success and not choice["succeeded"]:
        yield f"For {label}, no tuning trial reached the target, so the parameters with the lowest error were chosen."
    if choice["errors"]:
        yield f"For {label}, {counted(choice['errors'], 'tuning run')} raised an error, which counted as failure."
