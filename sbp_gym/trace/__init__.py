"""Records of what real jobs used, held in memory, and what is computed from them.

Policies and plans must be judged on real usage, and not only on a model of it. A *trace* records
usage over a window of time. Each of its *rows* gives one job's *demand* for each resource, and
holds until the job's next row or its end. A job may also state a *request*, the amount that it
asked for. The public names call that a limit, as in ``Trace.limits``. The *load* is the total
demand of the jobs present.

Start with ``model.py``, which defines ``Trace``. Then:

- ``resample.py`` changes a trace's load, or makes up arrivals for jobs that never come or go.
- ``synthesis.py`` and ``generated.py`` make synthetic traces.
- ``fit`` estimates a Markov scenario from a trace.
- ``workloads.py`` groups Kubernetes pods by their owners, which ``pod_names.py`` can infer.
  ``pods.py`` describes a pod's containers.
- ``units.py`` and ``load.py`` relate a trace's amounts to a server's capacity.

Reading a trace from files is the job of ``sbp_gym.ingest``.
"""

from sbp_gym.trace.model import Trace, TraceSource
from sbp_gym.trace.resample import prepared
from sbp_gym.trace.synthesis import record_trace

__all__ = ["Trace", "TraceSource", "prepared", "record_trace"]
