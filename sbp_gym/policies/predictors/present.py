"""The simplest prediction: the load stays as it is."""

from typing import NamedTuple

from sbp_gym.cluster import Usage


class PresentLoad(NamedTuple):
    def predict_server(self, usage: Usage, server: int, resource: int) -> float:
        return usage.server_use[server, resource].load
