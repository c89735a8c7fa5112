"""Known layouts. Each takes a table, and says which columns hold what; or None if it is not its."""

from sbp_gym.trace.layouts import alibaba, bare, google, gwa, native, opendc
from sbp_gym.trace.layouts.base import Layout

LAYOUTS = (
    opendc.recognise,
    gwa.recognise,
    alibaba.recognise,
    google.recognise,
    bare.recognise,
    native.recognise,
)

__all__ = ["LAYOUTS", "Layout"]
