"""What formats are written with."""

from sbp_gym.trace.formats.common.columns import Known, pick_columns, usual_column
from sbp_gym.trace.formats.common.rows import Format, Request, Rows
from sbp_gym.trace.formats.common.series import Labels, labels_in, rows_of_series

__all__ = [
    "Format",
    "Known",
    "Labels",
    "Request",
    "Rows",
    "labels_in",
    "pick_columns",
    "rows_of_series",
    "usual_column",
]
