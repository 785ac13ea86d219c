"""The schema of [columns], which says which column of a table is which."""

from typing import Annotated, Any

from pydantic import Field, create_model

from netsim.model import SOURCELESS, Parameters

MEANINGS = {
    "id": "a node's id",
    "x": "a node's x",
    "y": "a node's y",
    "z": "a node's z",
    "anchor": "the mark of an anchor",
    "x0": "the initial guess of x",
    "y0": "the initial guess of y",
    "z0": "the initial guess of z",
    "from": "the node that measured",
    "to": "the node that was measured",
    "range": "a range",
    "bearing": "a bearing",
    "rss": "a signal strength",
    "time": "a recording's times",
    "heading": "a true heading",
    "speed": "the speed in odometry",
    "turn": "the rate of turn in odometry",
    "anchor_a": "the first anchor of a TDoA",
    "anchor_b": "the second anchor of a TDoA",
    "tdoa": "a TDoA",
    "x1": "the x of a wall's start",
    "y1": "the y of a wall's start",
    "x2": "the x of a wall's end",
    "y2": "the y of a wall's end",
    "material": "a wall's material",
}
WALL_MEANINGS = ("x1", "y1", "x2", "y2", "material")
Column = Annotated[str, Field(min_length=1)] | Annotated[int, Field(ge=1, le=10_000)] | None
_FIELDS: dict[str, Any] = {
    name: (Column, Field(default=None, description=f"The heading, or the number from 1, of the column with {what}."))
    for name, what in MEANINGS.items()
}
_FIELDS["anchor_value"] = (
    str | int | list[str | int] | None,
    Field(default=None, description="The value or values that mark an anchor in the anchor column. No other does."),
)
ColumnSettings: Any = create_model("ColumnSettings", __base__=Parameters, __cls_kwargs__=SOURCELESS, **_FIELDS)
