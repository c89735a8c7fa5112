"""A dashboard's legends. Each names a job, or says what is measured, or does both.

Beside "cart" and "auth", "max capacity" is no job. "Busy User" and "Idle" are states of one
machine, and "oak user" and "oak idle" are states of oak. But a container may well be called "cache"
or "user", so a legend is read in the light of the others.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sbp_gym.trace.formats.common import vocabulary
from sbp_gym.trace.formats.common.meaning import interpret
from sbp_gym.trace.formats.common.names import is_phrase, is_total
from sbp_gym.trace.formats.common.sense import ASKED_FOR, Meaning
from sbp_gym.trace.sources import words_of

_OF_A_MACHINE = vocabulary.USE | vocabulary.AVAILABLE | vocabulary.FREE
_DIRECTIONS = {"receive", "transmit", "recv", "trans", "rx", "tx", "reads", "writes"}
_TELLING = _OF_A_MACHINE | vocabulary.REQUEST | vocabulary.LIMIT | vocabulary.CAPACITY | _DIRECTIONS


class Legend(NamedTuple):
    """What a legend says.

    Attributes:
        job: its name; "" for the one machine or pod that a panel shows; None for a line that is
            drawn beside the jobs.
        qualifier: the words that say what is measured.
    """

    job: str | None
    qualifier: str = ""


def read_legends(texts: Sequence[str]) -> list[Legend]:
    split = {text: _split(text) for text in texts}
    by_job = defaultdict(list)
    for job, qualifier in split.values():
        by_job[job].append(qualifier)
    is_one_machine = 2 * len(by_job[""]) > len(split) and _are_states(by_job[""], _OF_A_MACHINE)
    all_tell = len(split) > 1 and all(_are_states([one], _TELLING) for _, one in split.values())

    def read(text: str) -> Legend:
        job, qualifier = split[text]
        is_reference = text.lower() in vocabulary.REFERENCE_LINES and len(split) > 1
        if is_reference or vocabulary.LOAD_AVERAGE.search(text):
            return Legend(None, text)
        if job:
            has_states = len(by_job[job]) > 1 and _are_states(by_job[job], _TELLING)
            return Legend(job, qualifier) if has_states or all_tell else Legend(text)
        if is_one_machine:
            return Legend("", qualifier)
        sense = interpret("", qualifier=qualifier)
        is_no_job = sense.meaning in (*ASKED_FOR, Meaning.CAPACITY, Meaning.FREE) or is_total(text)
        if is_no_job and not sense.is_cache and len(split) > 1:
            return Legend(None, qualifier)
        return Legend(text)

    return list(map(read, texts))


def _split(text: str) -> tuple[str, str]:
    """The words that are left for a job's name, and those that say what is measured."""
    head, _, explanation = text.partition(" - ")
    if is_phrase(head) and " " in explanation.strip() and not is_phrase(explanation):
        return "", head  # Such as "Idle - Waiting for something to happen".
    tokens = [token.strip(":,()[]") if token != "%" else token for token in text.split()]
    tokens = [token for token in tokens if words_of(token)]
    job = [token for token in tokens if not is_phrase(token)]
    return (" ".join(job), " ".join(filter(is_phrase, tokens))) if job else ("", text)


def _are_states(qualifiers: list[str], telling: frozenset[str]) -> bool:
    words = {word for qualifier in qualifiers for word in words_of(qualifier)}
    return bool(words & telling) or {"user", "system"} <= words
