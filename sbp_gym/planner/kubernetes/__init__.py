"""Plans a Kubernetes cluster: the requests to set, and the nodes that they need.

Kubernetes places pods by their requests, and never by their use. Suppose that twenty pods each use
half a core, and now and then two cores. If each requests two cores, they need three nodes of 16.
But they seldom burst together, so each can request 0.8, and then one node carries them all. This
package finds how low the requests can go, by simulating the nodes that the pods would share.

The main terms, beside those of ``sbp_gym.planner``:

- A *workload* is the owner of some pods, such as a Deployment. Its pods share one request.
- A *pool* is some nodes of one type, and the pods that go to them. GPU pods have their own.
- Pods are *spread* when the default scheduler places them, and *packed* when each goes to the
  fullest node with room. Requests are *safe* if the budget holds both ways.
- A pod is *pending* if no node has room for its requests when it arrives.
- An *order* is one sequence in which the pods that arrive at one time reach the scheduler.

Start reading at ``planning``, which makes one plan. ``history`` groups the pods into workloads, and
``sizing`` turns a percentile of their use into requests. ``pool`` searches for that percentile and
for the number of nodes, on a type that ``node_types`` picks. It places pods with ``scheduler``, and
measures them with ``overrun``. ``answer`` and ``cautions`` put the result into words, and
``requests_file`` writes it out, as a table or as ``patches``. docs/background/requests.md explains
the method.
"""
