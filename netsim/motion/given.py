"""Paths that a file gives."""

from typing import Self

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
        knots_by_id = self.floor._given
        if not knots_by_id.keys() <= set(ids):
            if len(knots_by_id) > len(ids) or knots_by_id.keys() & set(ids):
                strangers = some(sorted(knots_by_id.keys() - set(ids)))
                raise SettingError("motion.path", f"moves nodes that are not non-anchors of the network: {strangers}.")
            knots_by_id = dict(zip(ids, knots_by_id.values(), strict=False))
        paths = []
        for name, start in zip(ids, starts, strict=True):
            standing_still = np.array([[0.0, *start[:2], np.nan]])
            paths.append(along(times, knots_by_id.get(name, standing_still)))
        return np.stack(paths, axis=1)
