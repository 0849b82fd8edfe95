"""The experience that a member sheet holds, if any."""

import datetime
from typing import Any

from xlmort.core.advice import worded
from xlmort.core.errors import InputError, MethodWarning, UnusedInputWarning, warn
from xlmort.core.glossary import Text, say
from xlmort.data.readers.member_sheet import ENTRY, MemberSheet
from xlmort.experience import Experience, read_experience
from xlmort.valuations.spec import Inputs

_SETTINGS = {"start": "study_start", "end": "study_end", "revalue": "revalue"}
_SETTINGS |= {"method": "graduation", "credibility": "credibility", "weight": "weight", "cover": "hedge_cover"}


def as_setting(option: str, value: Any) -> str | None:
    """The options of a study, a graduation or a hedge, for a remedy."""
    if option == "amounts" and value is False:
        return "the setting weight=lives"
    if option not in _SETTINGS or value is None:
        return None
    return f"the setting {_SETTINGS[option]}={('No', 'Yes')[value] if isinstance(value, bool) else value}"


def study_of(inputs: Inputs, sheet: MemberSheet, date: datetime.date) -> Experience | Text:
    """The study of the fund's deaths, or the reason why there is none."""
    cells, exits, settings = sheet.cells, sheet.exits, inputs.settings
    deaths = [day for day, status in zip(exits, cells["status"], strict=True) if status == "died"]
    if not deaths:
        if any(cells[ENTRY]):
            warn(f"{sheet.source} holds no deaths, so its entry dates were not used.", UnusedInputWarning)
        return say("the member file holds no deaths")
    if not settings["study"]:
        return say("the experience was not to be studied")
    if not any(cells[ENTRY]) or not any(deaths):
        warn(
            f"{sheet.source} holds {len(deaths):,} deaths, but lacks their dates or the members' entry dates, so its "
            "experience is not studied. Fill in the columns Entry date and Date of death.",
            MethodWarning,
        )
        return say("the member file lacks entry dates or dates of death")
    start = settings["study_start"] or min(filter(None, deaths))
    end = settings["study_end"] or min(max(filter(None, exits)), date.isoformat())
    if end <= start:
        if not (settings["study_start"] or settings["study_end"]):
            return say("the member file has too few deaths before the valuation date")
        raise InputError(f"The study would run from {start} to {end}. Set study_start before study_end.")
    # A stray early death would add years in which the file seems to show that nobody died.
    if not settings["study_start"] and int(min(filter(None, cells[ENTRY]))[:4]) < int(start[:4]) - 1:
        warn(
            f"{sheet.source} is taken to hold every death since its first, on {start}. If it lacks any since then, the "
            "fund's mortality comes out too low. Set study_start to the day from which it holds them all.",
            MethodWarning,
        )
    amounts = all(isinstance(each, float) for each in cells["pension"]) or settings["weight"] == "amounts"
    revalue = settings["revalue"] if amounts and any(cells["escalation"]) else None
    try:
        with worded(as_setting):
            return read_experience(sheet.history(), start=start, end=end, amounts=amounts, revalue=revalue)
    except InputError as error:
        raise type(error)(f"{error} To value without the experience, set study to No.") from None
