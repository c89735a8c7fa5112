"""Finding which resources a trace's files hold, so that a plan can warn of unread ones."""

from dataclasses import replace

from sbp_gym.ingest.formats import FORMATS
from sbp_gym.ingest.formats.common.sense import ASKED_FOR, Meaning
from sbp_gym.ingest.reader.read import Reading, read_files
from sbp_gym.support.errors import InputError


def resources_used(reading: Reading) -> list[str]:
    """The resources whose use or requests the files hold, whether or not they were read.

    Most formats say so in their headers or metrics. The others are read again for each resource.
    """
    meanings = Meaning.USE, *ASKED_FOR
    named = [one.resource for one in reading.findings if one.resource and one.meaning in meanings]
    known = {*named, *reading.trace.resources}
    possible = FORMATS[reading.trace.format or "table"].may_hold
    return [*named, *(one for one in possible if one not in known and _is_used(reading, one))]


def _is_used(reading: Reading, resource: str) -> bool:
    """Whether the files hold any load of a resource, which is found by reading them again."""
    request = replace(reading.settings.request, resources=(resource,), optional=False)
    columns = {role: header for role, header in request.columns.items() if role in request.roles}
    settings = replace(
        reading.settings,
        request=replace(request, columns=columns),
        factors={},
        units={},
        counters=None,
    )
    try:
        return bool(read_files(reading.source, settings).trace.demand.any())
    except InputError:  # The files have none of it.
        return False
