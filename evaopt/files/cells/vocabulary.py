"""What people call the columns of price files and charging logs. Case, spaces, units and clocks do not count."""

from itertools import product

from evaopt.files.cells.headings import header_key


def _keys(names: str) -> tuple[str, ...]:
    """The likeliest first."""
    return tuple(header_key(name) for name in names.split(","))


def _phrases(*parts: str) -> tuple[str, ...]:
    return tuple("".join(words) for words in product(*map(_keys, parts)))


_WHEN = ",time,date time,timestamp,date,dt,ts,hour"
_SPAN = ",interval,period,delivery,delivery period,valid,date time,time,date,timestamp,hour,mtu"

DATE = _keys(
    "date,delivery date,delivery day,day,trade date,trading date,operating date,operating day,oper day,opr dt,"
    "market date,settlement day,datum,dato,dag,tag,fecha,data,jour,päivä,pvm"
)
START = (
    *_keys("time,date time,timestamp,date and time"),
    *_phrases(_SPAN, "start,starting,begin,beginning,from", _WHEN),
    *_keys(
        "mtu,period,interval,delivery period,delivery time,time interval,time period,ts,index,unix seconds,unix time,"
        "epoch,time of day,tid,tidpunkt,zeit,uhrzeit,zeitstempel,zeitpunkt,von,datum von,anfang,från,fra,van,tijd,"
        "datum tijd,datum tid,aika,fecha hora,start time sweden"
    ),
)
END = (
    *_phrases(_SPAN, "end,ending,to,until,stop", _WHEN),
    *_keys("bis,datum bis,ende,till,til,tot,slut"),
)
HOUR_ENDING = _keys("hour ending,he,hr end,hour end,delivery hour,opr hr,hr ending")
HOUR_BEGINNING = _keys("hour beginning,hb,hour starting,hour start,start hour,hour from,from hour,from,start")
HOUR = _keys("hour,hours,hr,hour of day,hora,ora,heure,stunde,timme,timmar,uur,tunti")
PERIOD = _keys("period,settlement period,trading period,periodo,interval")
MINUTE = _keys("minute,min,minut")
QUARTER = _keys("quarter,delivery interval,delivery int,interval,quarter hour")
YEAR, MONTH, DAY = _keys("year,año,år,jahr"), _keys("month,mes,månad,monat"), _keys("day,día,dag,tag")
REPEATED = _keys("repeated,repeated hour flag,repeat hour flag,dst flag,repeated hour")

TIMEZONE = _keys("time zone,tz,start time zone,utc offset,tidszon,zeitzone")

LOCATION = _keys(
    "location,settlement point,settlement point name,zone,load zone,bidding zone,price zone,area,price area,region,"
    "hub,node"
)
LOOSE_LOCATION = _keys(
    "bidding area,delivery area,market area,zone name,area name,area code,map code,bzn,mba,region id,pnode name,"
    "location name,node name,elområde,prisområde,country,name"
)
SERIES = _keys("series,product,variable,market,ancillary type,as type,price type")
UNIT = _keys("unit,units,price unit,unit of measure,uom,enhet,einheit,currency,valuta")

PRICE_WORDS = frozenset(
    _keys("price,prices,pris,priser,preis,preise,prijs,precio,prix,prezzo,hinta,cena,lmp,lbmp,spp,mcp,mcpc,rrp,hoep")
)
UNNAMED = _keys(",value,0,price,marketprice,entry per area")
SERIES_NAMES = {
    **dict.fromkeys(
        _keys("day ahead,da,dam,da hourly,day ahead hourly,day ahead auction,day ahead market,spot,elspot"), "day_ahead"
    ),
    **dict.fromkeys(_keys("real time,rt,rtm,real time market,imbalance"), "real_time"),
    **dict.fromkeys(_keys("reg up,regulation up"), "reg_up"),
    **dict.fromkeys(_keys("reg down,reg dn,regulation down"), "reg_down"),
    **dict.fromkeys(_keys("non spin,nspin,non spinning reserves"), "non_spin"),
    **dict.fromkeys(_keys("rrs,responsive reserves"), "rrs"),
    **dict.fromkeys(_keys("ecrs,ercot contingency reserve service"), "ecrs"),
    **dict.fromkeys(_keys("fcr n"), "fcr_n"),
    **dict.fromkeys(_keys("fcr d up,fcr d upp"), "fcr_d_up"),
    **dict.fromkeys(_keys("fcr d down,fcr d ned"), "fcr_d_down"),
}
TOTALS = frozenset(
    _keys(
        "total,totals,grand total,subtotal,sum,summa,summe,totalt,totaal,average,avg,mean,medel,min,max,minimum,maximum"
    )
)

_STAY = ",session,transaction,connection,parking"
_CHARGE = "charge,charging"
ARRIVAL = (
    *_phrases(
        "arrival,arrive,arrived,plug in,plugged in,plug,plugged,connect,connected,connection,car connected", _WHEN
    ),
    *_phrases(_STAY, "start,started,begin", _WHEN + ",plug in"),
    *_keys(
        "time start,date start,check,checkin,t arrival,time arrival,time in,from,"
        "created,ankomst,ankunft,startzeit,starttid,beginn,aankomst,début"
    ),
    *_phrases(_CHARGE, "start,started", _WHEN),
)
DEPARTURE = (
    *_phrases(
        "departure,depart,departed,leave,plug out,plugged out,unplug,unplugged,"
        "disconnect,disconnected,disconnection,car disconnected",
        _WHEN,
    ),
    *_phrases(_STAY, "end,ended,stop,stopped,finish,finished", _WHEN + ",plug out"),
    *_keys(
        "time end,date end,check out,t departure,time departure,time out,to,"
        "avgång,abfahrt,endzeit,ende,sluttid,slut,vertrek,einde,fin"
    ),
)
CHARGE_END = _phrases(_CHARGE, "end,ended,stop,stopped", _WHEN)
_LENGTH = ",h,hr,hrs,hours,min,mins,minutes,s,sec,secs,seconds"
PLUGGED_DURATION = _phrases(
    "plug duration,connected time,connection duration,connected duration,parking duration,dwell time", _LENGTH
)
DURATION = (*PLUGGED_DURATION, *_phrases("total duration,session duration,stay,duration", _LENGTH))
ENERGY = (
    *_phrases(",total,session", "energy", ",delivered,charged,consumed,dispensed,supplied,used,added,transferred"),
    *_phrases("delivered,charged,consumed,dispensed,supplied", "energy,"),
    *_keys("consumption,usage,energi,energie,verbrauch,lademenge,förbrukning,forbruk,verbruik,énergie,energía"),
    *_keys("energy needed,energy required,required energy,energy demand,energy requested,requested energy"),
)
# These are the energy only with a unit such as kWh.
ENERGY_BY_UNIT = _keys(",total,e,el,electricity,l énergie,volume,amount,charged amount,charge")
SESSION_OPTIONS = {
    "max_kw": _phrases("max,maximum,rated,charger,peak,nominal,charge point", ",power,charge power,charging power"),
    "battery_kwh": _keys("battery,battery capacity,battery size"),
    "arrival_soc": _keys("arrival soc,soc arrival,start soc,soc start,initial soc"),
    "max_discharge_kw": _keys("max discharge,max discharge power,discharge power"),
}
# These are the charger's power only with a unit such as kW.
POWER = _keys("power,,pmax,power rating,evse power,max rate,charging power,charge power,effekt,leistung,vermogen")
SESSION_ID = _keys("id,session id,transaction id,charging event,charge id,event id,session")
