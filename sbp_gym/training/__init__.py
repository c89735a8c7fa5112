"""Trains the agents that ``sbp-gym train`` saves, in one of three ways.

``ppo`` trains an agent for a scenario by reinforcement learning, and needs Stable-Baselines3.
``evolution`` trains one agent for every scenario, on random ones.
``regression`` trains an agent for measured load, by fitting networks to what each placement turned
out to cost, and needs only numpy. Start with the opening of any of them.
"""
