"""Trains one agent for every scenario, on random ones, by an evolution strategy.

In a large cluster, a placement's effect is spread over thousands of later steps, and a reward for
each step says little about it. But a whole run is quick to simulate, and its score has little
noise. So this method needs no rewards. In each *round* it draws a few scenarios, and plays each
with the weights nudged one way and then the opposite way, on the same jobs. The weights then move
toward the nudges that did better (Salimans et al., 2017).

Start with ``rounds``. ``run`` keeps a run's folder, validates, and resumes.
"""

from sbp_gym.training.evolution.run import train_generalist

__all__ = ["train_generalist"]
