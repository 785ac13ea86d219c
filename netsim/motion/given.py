"""Paths that a file gives."""

from typing import Self
from unicodedata import normalize

import numpy as np
from pydantic import model_validator

from netsim import model
from netsim.errors import SettingError, some
from netsim.motion.model import Motion, along


class Given(Motion, name="file"):
    """Follows a table of `time,id,x,y[,z]`, or an ns-2 movement file. A node that it does not name stands still."""

    class Parameters(model.Parameters):
        path: str | None = None
        """The file of paths. Its nodes are matched by id if all of them can be, and otherwise in order."""

        @model_validator(mode="after")
        def _named(self) -> Self:
            if self.path is None:
                raise ValueError('path: is missing, though motion.model is "file". Name the file.')
            return self

    def paths(self, ids: list[str], starts: np.ndarray, times: np.ndarray) -> np.ndarray:
        in_file = matched(list(self.floor._given), ids)
        knots_by_id = {name: self.floor._given[its_name] for name, its_name in in_file.items()}
        paths = []
        for name, start in zip(ids, starts, strict=True):
            standing_still = np.array([[0.0, *start[:2], np.nan]])
            paths.append(along(times, knots_by_id.get(name, standing_still)))
        return np.stack(paths, axis=1)


def matched(names: list[str], ids: list[str]) -> dict[str, str]:
    """Return the name in the file for the id of each node that it moves. They are equal, or else taken in order."""
    id_of = {normalize("NFC", name): name for name in ids}  # macOS writes é as two characters, and it is the same id
    same = {id_of[normalize("NFC", name)]: name for name in names if normalize("NFC", name) in id_of}
    if len(same) == len(names):
        return same
    if len(names) > len(ids) or same:
        strangers = some(sorted(set(names) - set(same.values())))
        raise SettingError("motion.path", f"moves nodes that are not non-anchors of the network: {strangers}.")
    return dict(zip(ids, names, strict=False))
