"""The spellings of dates, times of day, offsets and numbers."""

import re

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
DATED = re.compile(
    r"\s*(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[-/. ]*{_MONTH}[-/., ]*(?:\d{{4}}|\d\d)|{_MONTH}\.? \d\d?,? \d{{4}}"
    r"|(?:19|20)\d\d[01]\d[0-3]\d(?=$|[T :]|\d{4}$|\d{6}$))(.*)",
    re.IGNORECASE | re.DOTALL,
)
NUMBER = re.compile(r"[-+−]?(?=[.,]?\d)[\d.,' \xa0\u202f’]+([eE][-+]?\d+)?")
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h]?([0-5]\d)(?:[:.]?([0-5]\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?m\.?)?\s*(.*)"
)
TIME_OF_DAY = re.compile(
    r"\s*\d\d?:\d\d[\d:.]*\s*([ap]m)?\s*(z|[-+–]\s*[\d:]+\s*([ap]m)?)?\s*", re.I
)
# Abbreviations with one meaning in meter data. CST, IST and the like have several.
_ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "aest": 10, "aedt": 11, "awst": 8, "nzst": 12, "nzdt": 13},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}


def offset_s(text: str) -> int | None:
    """Seconds east of UTC for `+10:00`, `UTC-7` or `AEST`."""
    text = text.strip(" ()").lower()
    if text in _ZONE_HOURS:
        return 3600 * _ZONE_HOURS[text]
    if match := re.fullmatch(r"(?:utc|gmt)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", text):
        return int(f"{match[1]}1") * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    return None


def offset_text(seconds: int) -> str:
    """The inverse of `offset_s`."""
    return f"{'-' if seconds < 0 else '+'}{abs(seconds) // 3600:02}:{abs(seconds) // 60 % 60:02}"


def clock_s(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the offset. Either is NaN where the text gives none."""
    nan = float("nan")
    if not (text := text.lower().lstrip("t :,_").strip()):
        return 0.0, nan
    if not (match := _CLOCK.fullmatch(text)):
        return nan, nan
    hour, offset = int(match[1]), offset_s(match[5])
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p") if hour <= 12 else 99
    seconds = 3600 * hour + 60 * int(match[2] or 0) + float((match[3] or "0").replace(",", "."))
    if seconds > 86_400 or (match[5] and offset is None):
        return nan, nan
    return seconds, nan if offset is None else offset


def date_parts(text: str) -> tuple[int, int, int, bool]:
    """Year, month and day, and whether the last two could be the other way round."""
    numbers = re.findall(r"\d+", text)
    if name := re.search("[a-z]{3}", text.lower()):
        return _year(numbers[1]), _MONTHS.index(name[0]) + 1, int(numbers[0]), False
    if len(numbers) == 1:
        return int(text[:4]), int(text[4:6]), int(text[6:]), False
    if len(numbers[0]) == 4:
        return int(numbers[0]), int(numbers[1]), int(numbers[2]), False
    return _year(numbers[2]), int(numbers[1]), int(numbers[0]), True


def _year(text: str) -> int:
    return int(text) + (0 if len(text) == 4 else 2000 if int(text) < 70 else 1900)
