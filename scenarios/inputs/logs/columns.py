"""The columns that a recording's tables may have, and the headings that they go by."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from scenarios.inputs import ranges_file
from scenarios.inputs.headings import SECONDS, UNITS, WORD, Meaning, Synonyms, meaning_of, meanings_of, naming, unit_of
from scenarios.inputs.nodes_file import COLUMNS as NODES
from scenarios.inputs.tables import UNIT
from scenarios.schema.time_headings import BRACKETS, FIELD_SEPARATOR, TIME_HEADINGS, is_time_heading, letters

QUATERNION = ("qx", "qy", "qz", "qw")
TIME = {"time": [*TIME_HEADINGS, *(name + unit for name in TIME_HEADINGS for unit in SECONDS)]}
ID = {"id": NODES["id"]}
ENDS = {end: ranges_file.COLUMNS[end] for end in ("from", "to")}
POSITION = {axis: NODES[axis] for axis in "xyz"}
PATHS = TIME | ID | POSITION | {"heading": ["heading", "headingdeg", "theta", "yaw", "orientation"]}
POSES = PATHS | {part: [part] for part in QUATERNION}
ODOMETRY = TIME | ID | {"speed": ["speed", "v", "velocity"], "turn": ["turn", "turnrate", "omega", "yawrate"]}
TDOA = TIME | {
    "id": [*NODES["id"], *naming("tag")],
    "anchor_a": ["anchora", "ida", "anchor1"],
    "anchor_b": ["anchorb", "idb", "anchor2"],
    "tdoa": ["tdoa", "tdoameas", "distancediff", "rangedifference"],
}
KIND_HEADINGS = {
    "range": ranges_file.COLUMNS["range"],
    "bearing": ["bearingdeg", "bearingrad", "angle", "azimuth"],
    "rss": ["rssi", "rssdbm", "rssidbm"],
}
# Further headings, by their letters. They count only where no column has one of the usual headings above.
RARER_HEADINGS = {
    "id": re.compile(r"(tag|robot|agent|subject|vehicle)(id|name)?"),
    "range": re.compile(r".*(range|distance|dist)(to|from)(tag|anchor)"),
    "speed": re.compile(r".*linear(velocity)?x|(linear|forward)(speed|velocity|vel)|vel"),
    "turn": re.compile(r".*twistangularz|(field)?angularz|angular(speed|velocity|vel|rate)|wz"),
    # EuRoC writes p_RS_R_x and q_RS_w, and TUM writes tx and qw.
    **{axis: re.compile(f"(field|.*(position|translation|point)|t|p|prsr|gt|anchor(pos)?){axis}") for axis in "xyz"},
    **{f"q{axis}": re.compile(f"(qrs|quat|.*(quaternion|orientation|rotation)){axis}") for axis in "xyzw"},
}
NANOSECONDS = re.compile(r".*stamp(nsecs?|nanosecs?)|nsecs?|nanosecs?|nanoseconds")
WHOLE_SECONDS = re.compile(r".*(secs?|seconds)")
# The headings under which ROS tools export the time at which a message was recorded, as opposed to its own stamp.
RECEPTION_TIMES = ("%time", "__time", "rosbagtimestamp")


def kind_columns(kinds: Sequence[str]) -> dict[str, list[str]]:
    """Returns the headings of each kind of measurement."""
    return {kind: [kind, *KIND_HEADINGS.get(kind, [])] for kind in kinds}


def interpreted(header: list[str], synonyms: Synonyms, chosen: Mapping[str, str | int]) -> list[Meaning]:
    """Returns the meaning of each heading. The arguments are those of `meanings_of`, which knows only the usual ones.

    Three more meanings may come with "time": "date" beside a time of day, "nanoseconds" beside whole seconds, and
    "stamp", which is a ROS message's own time beside that of its reception.
    """
    meanings = meanings_of(header, {**UNIT, **synonyms}, chosen)
    taken = {meaning.name for meaning in meanings} | set(chosen)
    free = {name: headings for name, headings in synonyms.items() if name not in taken and name != "time"}
    for index, heading in enumerate(header):
        if meanings[index].name is None:
            meanings[index] = _rarer_meaning(heading, free)
    if "time" in synonyms:
        _assign_times(header, meanings, is_chosen="time" in chosen)
    return meanings


def without_unit(heading: str) -> tuple[str, str | None]:
    """Returns a heading without the unit at its end, and that unit if it has one."""
    brackets = BRACKETS.search(heading)
    if brackets and unit_of(brackets.group()) in UNITS:
        return heading[: brackets.start()], unit_of(brackets.group())
    words = list(WORD.finditer(heading))
    if len(words) > 1 and unit_of(words[-1].group()) in UNITS - {"w"}:  # w is a part of a quaternion
        return heading[: words[-1].start()], unit_of(words[-1].group())
    return heading, None


def is_field(heading: str) -> bool:
    """Whether a heading is the path of a field of a ROS message, such as "field.rssi"."""
    return bool(FIELD_SEPARATOR.search(heading.strip(".")))


def _rarer_meaning(heading: str, synonyms: Synonyms) -> Meaning:
    name, unit = without_unit(heading[:200])
    for meaning in synonyms:
        if meaning in RARER_HEADINGS and RARER_HEADINGS[meaning].fullmatch(letters(name)):
            return Meaning(meaning, unit)
    last_part = FIELD_SEPARATOR.split(name)[-1]
    # Every vector of a message has an x, so that alone does not make it a position.
    others = {meaning: names for meaning, names in synonyms.items() if meaning not in POSITION or last_part == name}
    usual = meaning_of(last_part, others)
    return Meaning(usual.name, usual.unit or unit) if usual.name else usual


@lru_cache(maxsize=4096)
def is_time(heading: str) -> bool:
    """Whether a heading can be that of a table's times."""
    return bool(meaning_of(heading, TIME).name) or is_time_heading(heading)


def _assign_times(header: list[str], meanings: list[Meaning], is_chosen: bool) -> None:
    """Gives the columns of times their meanings, in place."""
    named = [index for index, meaning in enumerate(meanings) if meaning.name == "time"]
    for index in named:
        if len(named) > 1 and letters(header[index]) == "date":
            meanings[index] = Meaning("date", None)
    free = [index for index, meaning in enumerate(meanings) if meaning.name is None]
    nanoseconds = [index for index in free if NANOSECONDS.fullmatch(letters(header[index]))]
    others = [index for index in free if index not in nanoseconds and is_time(header[index])]
    stamps = [index for index in others if "stamp" in letters(header[index]) and is_field(header[index])]
    time = next((index for index, meaning in enumerate(meanings) if meaning.name == "time"), None)
    if time is None:
        if is_chosen or not others:
            return
        time = others[0] if header[others[0]].lower() in RECEPTION_TIMES else (stamps or others)[0]
        meanings[time] = Meaning("time", None)
    if nanoseconds and WHOLE_SECONDS.fullmatch(letters(header[time])):
        meanings[nanoseconds[0]] = Meaning("nanoseconds", None)
    elif stamps and not nanoseconds and not is_chosen and header[time].lower() in RECEPTION_TIMES:
        meanings[stamps[0]] = Meaning("stamp", None)
