"""Offers: the servers that a job fits, listed in one form whichever way the accounting is done.

A job *fits* a server if their load together is within a *ceiling*, a share of capacity. Users set
the ceiling with a policy's option ``limit``.
"""
