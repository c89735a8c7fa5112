"""Training the agent for measured load, by evolution strategies on the compiled replay."""

from sbp_gym.evolution.train import train_measured_agent

__all__ = ["train_measured_agent"]
