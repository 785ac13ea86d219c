"""The schema of [columns], which says which column of a table is which."""

from typing import Annotated, Any

from pydantic import Field, create_model

from netsim.model import SOURCELESS, Parameters

MEANINGS = {
    "id": "a node's id", "x": "x", "y": "y", "z": "z", "anchor": "what marks an anchor",
    "x0": "a guess of x", "y0": "a guess of y", "z0": "a guess of z",
    "from": "the node that measured", "to": "the node that was measured", "range": "a range", "bearing": "a bearing",
    "rss": "a signal strength", "time": "a recording's times",
    "x1": "a wall's first x", "y1": "its first y", "x2": "its last x", "y2": "its last y", "material": "its material",
}  # fmt: skip
Column = Annotated[str, Field(min_length=1)] | Annotated[int, Field(ge=1, le=10_000)] | None
_FIELDS: dict[str, Any] = {
    name: (Column, Field(default=None, description=f"The heading, or the number from 1, of the column with {what}."))
    for name, what in MEANINGS.items()
}
_FIELDS["anchor_value"] = (
    str | int | list[str | int] | None,
    Field(default=None, description="What stands in the anchor column for an anchor. All else is then no anchor."),
)
ColumnSettings: Any = create_model("ColumnSettings", __base__=Parameters, __cls_kwargs__=SOURCELESS, **_FIELDS)
