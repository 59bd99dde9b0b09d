"""Four CNN-LSTM networks, with single or multiple inputs and outputs (Qin et al., 2021).

Where this departs from the paper:

- The paper has five rows of weather forecast. Ours has one, the value that the forecast implies, and four of measured
  weather: the direction's two parts, temperature and pressure.
- The LSTM of 64 units and the first convolution are the paper's. The second convolution and the dense layers of 32 and
  16 are our choice. A network serves all sites and horizons.
- A fit starts from the last one's weights, for at most 200 batches of 128, so that it takes seconds.
- The ridge learns from the forecasts as they were issued, and picks its penalty by leaving out a day at a time.
"""

import numpy as np

from windcast_online.core.arrays import Floats, Singles, State
from windcast_online.core.settings import Layout
from windcast_online.core.state import section
from windcast_online.experts.protocol import Present
from windcast_online.papers.batch.expert import BatchExpert
from windcast_online.papers.batch.tape import Window
from windcast_online.papers.deep import samples
from windcast_online.papers.deep.layers import NumpyLayers
from windcast_online.papers.deep.networks import multiple_input, single_input

_STEPS = 15
_BATCHES = 200
_POWER, _POWER_AND_SPEED = (1.0,), (1.0, 0.9)  # α and β of equation (2)
_STRUCTURES = {
    "siso": (single_input, _POWER),
    "simo": (single_input, _POWER_AND_SPEED),
    "miso": (multiple_input, _POWER),
    "mimo": (multiple_input, _POWER_AND_SPEED),
}


class QinExpert(BatchExpert):
    """A member per network. Each is pooled over sites, and has an output per horizon."""

    name = "qin"

    def __init__(self, layout: Layout) -> None:
        self._networks = layout.settings.qin_networks
        self.n_members = len(self._networks)
        leads = np.searchsorted(layout.leads, np.linspace(1, layout.leads[-1], _STEPS).round())
        # The weather fills a row of the input matrix. Where it has fewer leads than that has columns, they repeat.
        self._leads, self._lead_of_column = np.unique(leads, return_inverse=True)
        self._unit = samples.usual_change(layout)
        super().__init__(layout, samples.OUTLOOK - samples.WIND + len(self._leads), _STEPS)

    def observe(self, present: Present) -> Floats:
        return samples.channels(present, self._leads)

    def fit(self, window: Window, weights: State, rng: np.random.Generator) -> State:
        from windcast_online.papers.deep.training import train

        horizons = self._layout.horizons
        targets = np.dstack(
            [window.changes(horizons) / self._unit, window.changes(horizons, samples.WIND) / self._unit]
        )
        parts = samples.split(self._layout, window, targets, depth=_STEPS, encode=self._encode, rng=rng)
        if min(len(part.inputs) for part in parts) < samples.FEWEST:
            return weights
        fitted: State = {}
        seed = rng.integers(2**31)
        for name in self._networks:
            network, outputs = _STRUCTURES[name]
            loss_weights = np.repeat(np.array(outputs, np.float32), len(horizons))
            training, validation = (part._replace(targets=part.targets[:, : len(loss_weights)]) for part in parts)
            # The same seed for each, so that a network learns the same alone as among the others.
            best = train(
                network,
                dict(section(weights, name)),
                training,
                validation,
                loss_weights=loss_weights,
                batches=_BATCHES,
                rng=np.random.default_rng(seed),
            )
            fitted |= {f"{name}.{key}": array for key, array in best.items()}
        return fitted

    def forecast(self, recent: Singles, weights: State) -> Floats:
        x, members = self._encode(recent), np.empty((*self._layout.shape, self.n_members))
        for member, name in enumerate(self._networks):
            network, outputs = _STRUCTURES[name]
            heads = network(NumpyLayers(section(weights, name)), x, len(outputs) * len(self._unit))
            members[..., member] = (heads[:, : len(self._unit)] * self._unit).T
        return members

    def _encode(self, lagged: Singles) -> Singles:
        """The 7 × 15 matrix: value, wind speed, the direction's parts, temperature and pressure, and the weather."""
        matrix = samples.variables(lagged).transpose(0, 2, 1).copy()
        matrix[:, -1] = samples.outlook(lagged)[:, self._lead_of_column]
        return matrix
