"""The papers' own experts, by the names that `Settings.experts` gives them."""

from collections.abc import Callable

from windcast_online.core.settings import Layout
from windcast_online.experts.protocol import Expert
from windcast_online.papers.alhajj import AlhajjExpert
from windcast_online.papers.lv import LvExpert
from windcast_online.papers.qin import QinExpert
from windcast_online.papers.zhang import ZhangExpert
from windcast_online.papers.zhou import ZhouExpert

PAPER_EXPERTS: dict[str, Callable[[Layout], Expert]] = {
    "lv": LvExpert,
    "zhang": ZhangExpert,
    "zhou": ZhouExpert,
    "alhajj": AlhajjExpert,
    "qin": QinExpert,
}
