"""The reader, which turns files of usage into a ``Trace``. Start at ``read_files``, in ``read.py``.

Real exports mix units, repeat rows, miss samples and overlap one another. The reader makes one
consistent set of jobs from them, and says what it did. Its main terms are these:

- A *role* is what a column is for: the job, the time, the end, a resource, or its request.
- A *batch* is the rows of all the files that can be parsed alike.
- A *series* is the rows of one job, or of one *part* of a job, such as a container.
- A *run* is a stretch of a series with no break. Each run becomes a job of the trace.
- A *counter* is a running total, such as CPU seconds, and a *gauge* is a level, such as memory.
- Rows are either *samples*, taken at a regular interval, or *exact changes*, which hold until the
  next row.

The stages are:

1. ``sources`` finds the files, and ``formats`` gives their cells by role.
2. ``gather`` joins the cells of all files, and settles which series are load.
3. ``parse`` makes them numbers and seconds, and ``clean`` picks the rows to keep. A row is kept
   even if some cell is ``unreadable``, and ``overlaps`` between files count once.
4. ``assemble`` makes the jobs. It puts rows in ``order``, works out the ``timeline`` of when each
   holds, takes the rates of ``counters``, adds up a job's parts in ``combine``, and finds the
   ``requests`` that are in force.
5. ``owners`` gives each job the owner that its rows state, or that its name shows.

Each stage records what it skipped, merged or assumed in one ``Account``, which becomes the trace's
notes.
"""

from sbp_gym.ingest.reader.read import Reading, read_files, read_trace

__all__ = ["Reading", "read_files", "read_trace"]
