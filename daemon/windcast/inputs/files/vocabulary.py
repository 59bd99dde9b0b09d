"""The words that exports use in their headings, beside those of the signal table.

Entries are written without spaces, and match any run of words that spells them.
"""

from windcast.core.signals import INPUTS
from windcast.inputs.files.words import fold


def _set(text: str) -> frozenset[str]:
    return frozenset(fold(text).split())


NAMES = {name: _set(signal.names) | {name.replace("_", "")} - _set(signal.hints) for name, signal in INPUTS.items()}
HINTS = {name: _set(signal.hints) for name, signal in INPUTS.items()}

NEUTRAL = _set("""
    avg ave average averaged mean mittel mittelwert mw moy moyenne media medio med value values val wert smp wvc wvt
    active act actual measured total net export exported grid grd gen generator electrical lv turbine wtg wtc ac
    at in of the de du del m height hub ch channel sensor abs absolute true ambient amb air outdoor nacelle nac
    position angle blade blades blds a b c n s e ne nw se sw north south east west
    farm park plant site top global horizontal surface
    平均 实际 值""")
"""Words that do not change what a column is."""

SETPOINT = _set("setpoint setpt set sp soll sollwert ref reference limit cap curtailment consigne consigna")

PARTS = _set("generator gen nacelle nac hub blade blades blds")
"""Neutral beside power or wind, but a speed, direction or temperature may be the part's own."""

WIND = _set("""
    wind windpower eolien eolienne eolica eolico vind vindkraft tuulivoima wiatrowe onshore offshore 风电 風力 풍력""")
FUELS = _set("""
    solar pv photovoltaic photovoltaik solaire fotovoltaica nuclear nucleaire kernenergie gas gaz erdgas ccgt ocgt coal
    lignite braunkohle steinkohle charbon carbon fossil thermal hydro hydropower hydraulique hidraulica wasserkraft
    pumped pumpspeicher biomass biomasse biogas bioenergies geothermal waste diesel 光伏 太陽光 火力 水力 原子力""")
"""Other sources of power, as grid operators list them beside the wind."""

OTHER = _set("""
    min minimum max maximum mx std stdev stddev sd sdev dev deviation sigma var variance count counts counter
    cumulative stdabw ecart gust turbulence ti reactive react apparent factor cos blindleistung scheinleistung
    reactiva potential possible psble theoretical theoretic expected estimated est predicted budget curve rated
    nominal installed capacity setpoint setpt set ref reference soll sollwert target lost loss losses import
    consumption phase status flag flags quality qc code error alarm rotor rpm gear gearbox bearing oil hydraulic
    stator winding converter transformer battery batt panel dew dewpoint vapor vapour yaw relative rel vertical
    shear density friction ustar wave swell soil dominant longterm quantile percentile confidence
    dispersion availablepower availableactivepower 无功 理论 最大 最小""")
"""Words that make a column something else than the signal: a statistic, a plan, a part of the machine."""

MODELS = _set("icon gfs gefs ecmwf ifs aifs arome arpege harmonie hrrr ukmo meps wrf member")
FORECAST = _set("forecast forecasts fcst fc prognose prevision prediction nwp 预测") | MODELS
"""Neutral in a weather file; in telemetry they mark a column that was not measured."""
MEASURED = _set("actual actuals measured observed metered")
"""In a weather file they mark a column that is no forecast."""

TIME = _set("""
    time times timestamp timestamps datetime date dates dateandtime ts tmstamp stamp dt epoch unixtime utc valid
    validtime pctimestamp ttimestamp settlementdate datum zeit zeitstempel zeitpunkt uhrzeit datumzeit messdatum
    horodatage horodate heure fecha hora fechahora dataora tijd tijdstip tid tidspunkt dato aika czas tarih
    时间 日期 日時 時刻 일시 время дата""")
ISSUED = _set("""
    issued issue issuetime issuedat init inittime initialization run runtime modelrun referencetime reftime
    basetime created createdat published forecastorigin origin ref reference publish publishtime publication
    cycle analysis generated creation initialisation issuance""")
RUN_START = _set("init inittime initialization initialisation run runtime modelrun cycle analysis base basetime")
RUN_START |= _set("ref reftime reference referencetime")
"""Of the words for an issue, those for the time that a weather model starts from."""
VALID = _set("valid validtime target delivery")
LEAD = _set("lead leadtime horizon hors step ahead fhour fhr fxx tau forecasthour forecastperiod timedelta")
START = _set("start starting begin beginning from von beginn anfang debut inicio")
END = _set("end ending ended he to until stop bis ende fin")
PERIOD = _set("period periods periodo periode interval sp isp ptu mtu quarter quarterhour halfhour slot block コマ")
ZONE = _set("timezone tz zeitzone fuseauhoraire zonahoraria utcoffset")
OF_A_PART = _set("ending end beginning start delivery trading operating opr settlement utc local")
"""Words that may stand beside one of `TIME_PARTS`."""
TIME_PARTS = {
    "year": _set("year yr yy yyyy jahr annee ano 年"),
    "month": _set("month mon mo mm monat mois mes 月"),
    "day": _set("day dy dd tag jour dia 日"),
    "day_of_year": _set("doy dayofyear julianday jday"),
    "hour": _set("hour hours he hourending ora hr hh hhmm hourminute hrmn stunde heure hora 时"),
    "minute": _set("minute min mn mi mm minuto 分"),
    "second": _set("second sec ss sekunde 秒"),
}
SITE = _set("""
    site turbine windturbine turb wtg wt wea wec anlage eolienne aerogenerador turbina station stations mast
    machine maschine serial seriennummer asset device unit duid zone plant windfarm farm park location
    风机 机组 号機 호기""")
"""What a site is called, the most specific words being listed in `TURBINE`."""
TURBINE = _set("turbine windturbine turb wtg wt wea wec anlage eolienne aerogenerador turbina duid 风机 机组")
HEIGHT = _set("height heights altitude altitudes level levels hohe hauteur altura")
MEMBER = _set("member members ensemble ens realization number")
SOURCE = _set("model modell modele nwp provider vendor supplier") | MEMBER
AREA = _set("region area country province state county district")
SUMS = _set("total totals sum summe gesamt subtotal totaal totale")
IDENTIFIER = _set("id name no nr number num code label title 编号 名称 号")
TAG = _set("tag tagname signal signalname variable parameter metric measurement channel point field")
VALUE = _set("value val wert valeur valor reading")
QUALITY = _set("quality status qualitat")
