"""The experts that `Settings.experts` can name."""

from collections.abc import Callable

from windcast_online.core.settings import Layout
from windcast_online.experts.dictionary import DictionaryExpert
from windcast_online.experts.lasso import LassoExpert
from windcast_online.experts.protocol import Expert
from windcast_online.experts.regimes import RegimeExpert
from windcast_online.experts.ridge import RidgeExpert
from windcast_online.experts.svr import SvrExpert

EXPERTS: dict[str, Callable[[Layout], Expert]] = {
    "ridge": RidgeExpert,
    "lasso": LassoExpert,
    "dictionary": DictionaryExpert,
    "regimes": RegimeExpert,
    "svr": SvrExpert,
}


def expert_class(name: str) -> Callable[[Layout], Expert]:
    """The papers' experts are loaded only for a model that names one."""
    if name in EXPERTS:
        return EXPERTS[name]
    from windcast_online.papers.experts import PAPER_EXPERTS

    if name not in PAPER_EXPERTS:
        raise ValueError(f"there is no expert {name!r}; choose from {', '.join(EXPERTS | PAPER_EXPERTS)}")
    return PAPER_EXPERTS[name]
