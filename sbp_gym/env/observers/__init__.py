"""What an agent is shown, and what its actions mean. To add one, write a file and list it here."""

from sbp_gym.env.observers.occupancy import Occupancy
from sbp_gym.env.observers.protocol import Observer

OBSERVERS: dict[str, Observer] = {"occupancy": Occupancy()}
