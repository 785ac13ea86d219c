"""Names the candidates that diverged, were overconfident or were not fully distributed.

The protocol's advice and the NEES of a consistent filter are read from the stored warnings of the runs, so that a
report needs neither the protocol's code nor a new store.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import pandas as pd

from netsim.errors import counted
from scenarios.reports import words
from scenarios.studies.contests import compares_schedules, contests_of
from scenarios.studies.names import Series, by_candidate, label
from scenarios.studies.study import Study

DIVERGENCE_HINT = re.compile(r"^The run diverged[^.]*\. (.+)$", re.MULTILINE)
COULD_SOLVE_CENTRALLY = ("frugal", "collect")  # in the releases that did not record `solved_centrally`
CONSISTENT_NEES = re.compile(r"^The filter is overconfident: .* where (\S+) is right", re.MULTILINE)


def short_of_rounds(study: Study, cell: int) -> int:
    """The number of failed runs that more rounds might save. They do not help a configuration that diverges."""
    runs = study.of(cell)
    return 0 if runs["diverged"].any() else int((~runs["converged"]).sum())


def divergence(study: Study) -> Iterator[str]:
    """Yields, for each candidate that diverged, how often it did and what its protocol advises."""
    for name, cells in _candidates(study).items():
        runs = _runs_of(study, cells)
        diverged = runs[runs["diverged"]]
        if len(diverged):
            hint = _first_match(diverged, DIVERGENCE_HINT)
            yield f"With {name}, {len(diverged):,} of {counted(len(runs), 'run')} diverged. {hint}".strip()


def overconfidence(study: Study) -> Iterator[str]:
    """Yields a warning for each filter that was overconfident in any run."""
    for name, cells in _candidates(study).items():
        if clause := overconfident(study, cells):
            yield f"The filter {name} is {clause}. Its errors are larger than its covariances say."


def overconfident(study: Study, cells: list[int]) -> str:
    """The words that complete "it is ...", with the NEES. They are empty if no run of `cells` was overconfident."""
    runs = _runs_of(study, cells)
    affected = runs[runs["overconfident"] > 0]
    if affected.empty:
        return ""
    nees = words.number(affected["nees"].astype(float).median())
    text = f"overconfident in {len(affected):,} of {counted(len(runs), 'run')}, with a median NEES of {nees} in those"
    if consistent := _first_match(affected, CONSISTENT_NEES):
        text += f", where {consistent} is right"
    return text


def central_solving(study: Study) -> Iterator[str]:
    """Yields, for each candidate whose estimates were computed by another node, how often and how many were."""
    for name, cells in _candidates(study).items():
        runs = _runs_of(study, cells)
        runs = runs[runs["error"].isna()]
        shares = runs["solved_centrally"].dropna()
        affected = shares[shares > 0]
        if len(affected) and not runs["total_messages"].any():
            yield f"All estimates of {name} come from a centralized solver."
        elif len(affected):
            yield (
                f"The results of {name} are not fully distributed. In {len(affected):,} of "
                f"{counted(len(shares), 'run')}, some nodes got their final estimate from another node "
                f"({words.nonzero_share(affected.mean())} of the nodes, on average over those runs)."
            )
        unrecorded = len(runs) - len(shares)
        if unrecorded and any(study.setting(cell, "protocol.name") in COULD_SOLVE_CENTRALLY for cell in cells):
            yield (
                f"For {counted(unrecorded, 'run')} of {name} from an earlier release, it is unknown how many "
                "estimates were computed by another node."
            )


def centralized_candidates(study: Study) -> list[str]:
    """The names of the candidates for which, in any run, another node computed a node's final estimate."""
    return [name for name, cells in _candidates(study).items() if _runs_of(study, cells)["solved_centrally"].any()]


def _candidates(study: Study) -> Series:
    """The configurations of each candidate. Where the study names none, the protocol stands for it."""
    names = {cell: name for name, cells in by_candidate(study).items() for cell in cells}
    if study.header["question"]["kind"] in ("compare", "scale") and not compares_schedules(study):
        names |= {cell: name for contest in contests_of(study) for cell, name in contest.names.items()}
    candidates = defaultdict(list)
    for cell, name in sorted(names.items()):
        protocol = label({"protocol.name": study.setting(cell, "protocol.name")}, ["protocol.name"])
        if name and protocol not in name and "protocol.name" not in study.keys:
            candidates[f"{protocol} ({name})"].append(cell)
        else:
            candidates[name or protocol].append(cell)
    return candidates


def _runs_of(study: Study, cells: list[int]) -> pd.DataFrame:
    return study.runs[study.runs["cell"].isin(cells)]


def _first_match(runs: pd.DataFrame, pattern: re.Pattern[str]) -> str:
    match = pattern.search("\n".join(runs["warnings"].dropna()))
    return match[1] if match else ""
