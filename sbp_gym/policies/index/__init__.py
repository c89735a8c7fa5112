"""The index policy: each job goes where it wastes least, at prices that feedback keeps true."""

from sbp_gym.policies.index.policy import Index

__all__ = ["Index"]
