"""Paths that a file gives."""

from typing import Self

import numpy as np
from pydantic import model_validator

from netsim import model
from netsim.errors import SettingError, some
from netsim.motion.model import Motion, along


class Given(Motion, name="file"):
    """Follows a table of `time,id,x,y`, or an ns-2 movement file. A node that it does not name stands still."""

    class Parameters(model.Parameters):
        path: str | None = None
        """The file. Its nodes are matched by id if all of them can be, and otherwise in order."""

        @model_validator(mode="after")
        def _named(self) -> Self:
            if self.path is None:
                raise ValueError('path: is missing, though motion.model is "file". Name the file.')
            return self

    def paths(self, ids: list[str], starts: np.ndarray, times: np.ndarray) -> np.ndarray:
        given = self.floor._given
        if not given.keys() <= set(ids):
            if len(given) > len(ids) or given.keys() & set(ids):
                strangers = some(sorted(given.keys() - set(ids)))
                raise SettingError("motion.path", f"moves nodes that are not non-anchors of the network: {strangers}.")
            given = dict(zip(ids, given.values(), strict=False))
        knots = [given.get(name, np.array([[0.0, *start]])) for name, start in zip(ids, starts, strict=True)]
        return np.stack([along(times, each) for each in knots], axis=1)
