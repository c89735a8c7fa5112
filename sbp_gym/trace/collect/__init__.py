"""From a Prometheus server to a table of use and requests.

1. ``period`` settles the steps to ask for, and ``queries`` what to ask about each.
2. ``history`` asks, a part of the period at a time, through ``client``.
3. ``gaps`` decides what held where the server has no sample.
4. ``table`` runs those, and lays out what ``sbp_gym/trace/formats/collected.py`` reads.
"""
