"""Which headings name a column of times. The schema asks this to learn whether a recording's nodes move."""

import re
import unicodedata

TIME_HEADINGS = ("time", "t", "timestamp", "datetime", "date", "seconds", "stamp")
TIME_UNIT_WORDS = {
    "ms": "ms|msecs?|millis|millisecs?|milliseconds?",
    "us": "[uμ]s|[uμ]secs?|micros|microsecs?|microseconds?",
    "ns": "ns|nsecs?|nanos|nanosecs?|nanoseconds?",
    "min": "min|minutes",
    "s": "s|secs?|seconds?",
}
_UNIT = f"(in)?({'|'.join(TIME_UNIT_WORDS.values())})"
_CLOCK = "ros|rosbag|unix|epoch|gps|utc|system|sys|host|pc|device|local|log|elapsed|rel|relative|sample|up"
# The letters of a heading such as "time_sec", "Elapsed time (ms)", "epoch_ns" or "millis".
TIME_NAME = re.compile(
    f"(({_CLOCK})?(timestamp|time|stamp)(unix|utc)?|datetime|date|elapsed|t|ts)({_UNIT})?"
    f"|(epoch|unix){_UNIT}|seconds|secs?|millis|milliseconds|micros|microseconds"
)
# A unit in brackets at the end of a heading.
BRACKETS = re.compile(r"\s*[(\[].*")
# What separates the parts of a field's name, as ROS tools export it: "field.header.stamp" or "/pose/header/stamp".
FIELD_SEPARATOR = re.compile(r"[./](?![^(\[]*[)\]])")
# Any of the delimiters of a table.
DELIMITER = re.compile(r"[,;|\s]+")
# Part of a number such as "3.5", which shows that a line is data and no header.
DECIMAL = re.compile(r"\d\.\d")
# The start of a line of data: a digit, perhaps after a sign or a quotation mark.
STARTS_WITH_NUMBER = re.compile(r"[\s\"]*[-+.]?\d")
HEAD_LINES = 200
SHORT_NAME = 3  # letters


def letters(text: str) -> str:
    """Returns the letters and digits of a text in lower case, so that "Time_Sec" and "time sec" compare as equal."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text[:200]).lower())


def is_time_heading(heading: str) -> bool:
    """Whether a heading names a column of times."""
    name = BRACKETS.sub("", heading[:200])
    last_part = FIELD_SEPARATOR.split(name)[-1]
    return any(TIME_NAME.fullmatch(letters(text)) for text in (name, last_part))


def names_time(line: str, is_first: bool = False) -> bool:
    """Whether a line of text could be a header with a column of times. `is_first` says that it begins the file."""
    if DECIMAL.search(line) or STARTS_WITH_NUMBER.match(line):
        return False
    cells = DELIMITER.split(line[:2000].strip())
    headings = [cell for cell in cells if is_time_heading(cell)]
    if any(len(letters(heading)) > SHORT_NAME for heading in headings):
        return True
    # Beside numbers, a short name is more likely an id or a unit, as in "T,A,-72" or "10 sec each".
    has_number = any(STARTS_WITH_NUMBER.match(cell) for cell in cells)
    return bool(headings) and (not has_number or (is_first and cells[0] in headings))


def has_time_header(text: str) -> bool:
    """Whether a text begins with a table that has a column of times. The header may be written as a comment."""
    lines = [line for line in text[:20_000].split("\n")[:HEAD_LINES] if line.strip()]
    for index, (line, following) in enumerate(zip(lines, [*lines[1:], ""], strict=False)):
        is_remark = line.startswith("# ") and not STARTS_WITH_NUMBER.match(following)
        if names_time(line, is_first=index == 0) and not is_remark:
            return True
    return False
