"""Collecting a table of use and requests from a Prometheus server, for ``sbp-gym collect``.

A plain query would count a pod twice if it is scraped twice, miss pods that live for less than a
step, and be refused if the period is long. This package asks in a way that avoids all that.

The *subject* is what becomes a job: pods or hosts. A pod's *parts* are its containers. The *period*
is a ``range`` of the Unix times at which its *steps* begin, and a job gets a row for each step. A
*scrape* is the server's taking of one sample from a target.

Start at ``collect``, in ``table.py``. The stages are:

1. ``period`` settles the steps to ask for, and ``subjects`` how to ask about pods or hosts, in
   queries that are made of ``promql``'s pieces.
2. ``asking`` sends each query through ``client``, a part of the period at a time.
3. ``namesakes`` checks that no two different pods share a name.
4. ``history`` gets each container's use, and ``lifetimes`` adds up those that ran together.
5. ``state`` gets the pods' requests, and finds running pods that have no samples.
6. ``gaps`` decides what held where the server has no sample.
7. ``workloads`` adds the pods' ``owners`` and their ``specs``, which hold containers and
   autoscalers. Both come from a few ``snapshots`` of kube-state-metrics.
8. ``table`` runs those, and lays out what ``sbp_gym/ingest/formats/collected.py`` reads.
"""
