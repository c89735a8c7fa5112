"""The policy ``learned``: an agent for traces, which predicts what each placement will cost.

When a job arrives, nobody knows how long it will stay or how much it will use. Two small networks,
trained on the costs of placements in hindsight, predict the server time and the contention that it
would add to a server. The job goes where time + price × contention is least.

Start with ``placing``, which makes that decision. It uses, in this order:

- ``job_statistics``, which watches the jobs, and describes each as ``job_description`` lays out;
- ``similar_jobs``, a part of that which records what jobs like this one went on to use;
- ``candidates``, which lists the servers that are worth scoring;
- ``features``, which turns what is known into inputs for the two copies of ``network``.

``policy`` has the options, and ``constants`` the tuned numbers. ``sbp_gym.training.regression``
trains the networks, and ``files`` stores them.
"""

from sbp_gym.policies.learned.files import AGENT_FILE, SHIPPED, is_saved_in, saved, shipped
from sbp_gym.policies.learned.policy import Learned

__all__ = ["AGENT_FILE", "SHIPPED", "Learned", "is_saved_in", "saved", "shipped"]
