"""Policies that choose among the servers that a job fits, and the parts that they are made of.

Best-fit, first-fit and the deployed schedulers all answer the same four questions:

- How full may a server get? That is the *ceiling*, a share of capacity (``ceiling``).
- On a trace, how full will each server be? A *predictor* estimates that (``predictors``).
- Which servers does the job fit under the ceiling? Those are *feasible* (``feasible_servers``).
- Which of them gets the job? A *selector* picks one (``selectors``).

Start with ``fitting``, which puts the parts together, and then read ``selectors.best_fit``.
``priority`` and ``scored`` let users supply a rule of their own.
"""
