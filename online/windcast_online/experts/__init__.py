"""Forecasters of the change in level, behind the protocol in `protocol`."""

from collections.abc import Callable

from windcast_online.experts.dictionary import DictionaryExpert
from windcast_online.experts.lasso import LassoExpert
from windcast_online.experts.papers.alhajj import AlhajjExpert
from windcast_online.experts.papers.lv import LvExpert
from windcast_online.experts.papers.qin import QinExpert
from windcast_online.experts.papers.zhang import ZhangExpert
from windcast_online.experts.papers.zhou import ZhouExpert
from windcast_online.experts.protocol import Expert
from windcast_online.experts.regimes import RegimeExpert
from windcast_online.experts.ridge import RidgeExpert
from windcast_online.experts.svr import SvrExpert
from windcast_online.settings import Layout

EXPERTS: dict[str, Callable[[Layout], Expert]] = {
    "ridge": RidgeExpert,
    "lasso": LassoExpert,
    "dictionary": DictionaryExpert,
    "regimes": RegimeExpert,
    "svr": SvrExpert,
    "lv": LvExpert,
    "zhang": ZhangExpert,
    "zhou": ZhouExpert,
    "alhajj": AlhajjExpert,
    "qin": QinExpert,
}
