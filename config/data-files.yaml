# The words that data files use, in lower case. Add a language or an exporter here.
format: 1
missing: ["", "-", "--", "---", "–", "—", "?", "na", "n/a", "n/e", "n.a.", "n.v.", "k.a.", "#n/a", "#nv", "nan", "null",
  "none", "undefined", "unavailable", "unknown"]
# Words in the name of a column of times.
time: [time, timestamp, datetime, date, ts, epoch, unix, start, from, changed, zeit, uhrzeit, zeitstempel, datum, von,
  beginn, tijd, heure, horodate, fecha, hora, data, ora, day, tag, dag, jour, dia, giorno, dato, tid, aika, fra, från,
  tidpunkt, tidspunkt, alkuaika, czas, čas, időpont, időbélyeg, periood]
# Words that say that a column of times starts its rows, or ends them.
start: [from, start, begin, beginn, von, fra, från, van, début, debut, desde, inizio, alkuaika]
end: [end, ending, to, until, bis, ende, tot, eind, einde, fin, hasta, til, till, loppuaika, koniec, konec, fim]
# Columns that say whose value a row holds, and the column with that value, in files of state changes.
entity: [entity_id, entity, statistic_id]
state: [state, value]
# The whole names of columns that each hold one part of a time.
date_parts:
  year: [year, jahr, jaar, année, año, anno, ano, år, vuosi, rok]
  month: [month, monat, maand, mois, mes, mese, mês, månad, måned, kuukausi, miesiąc, měsíc]
  day: [day, tag, dag, jour, día, dia, giorno, päivä, dzień, den]
  hour: [hour, stunde, uur, heure, hora, ora, timme, time, tunti, godzina, hodina]
  minute: [minute, minuut, minuto, minut, minutt, minuutti, minuta]
months:
  - [january, januar, jänner, januari, janvier, enero, gennaio, janeiro, stycznia]
  - [february, februar, februari, février, febrero, febbraio, fevereiro, lutego]
  - [march, märz, mrz, maart, mrt, mars, marzo, março, marts, marca]
  - [april, avril, abril, aprile, kwietnia]
  - [may, mai, mei, mayo, maggio, maio, maj, maja]
  - [june, juni, juin, junio, giugno, junho, czerwca]
  - [july, juli, juillet, julio, luglio, julho, lipca]
  - [august, augustus, août, agosto, augusti, sierpnia]
  - [september, septembre, septiembre, settembre, setembro, września]
  - [october, oktober, octobre, octubre, ottobre, outubro, października]
  - [november, novembre, noviembre, novembro, listopada]
  - [december, dezember, décembre, diciembre, dicembre, dezembro, desember, grudnia]
# Hours east of UTC. Abbreviations with two meanings, such as CST and IST, are left out.
offsets: {z: 0, utc: 0, gmt: 0, wet: 0, west: 1, bst: 1, cet: 1, mez: 1, cest: 2, mesz: 2, eet: 2, eest: 3, edt: -4,
  pst: -8, pdt: -7, aest: 10, aedt: 11}
# A header that names both of a zone's abbreviations.
zones: {cet/cest: Europe/Brussels, mez/mesz: Europe/Berlin, eet/eest: Europe/Helsinki, wet/west: Europe/Lisbon}
# Text above the header by which an exporter is known to stamp each row's end. This one is SMA's inverter.
stamps_end: ["version csv3|tool webui"]
# Words in the name of a column that numbers the hours or periods of a day.
period: [hour, hr, he, period, interval, slot, stunde, uur, heure, hora, ora, periodo, periode, timme, godzina, kwartier]
# Words in the name of a column that says whose value a row holds, although it may look like a number.
register: [register, obis, channel, ean, id, nmi, mpan, mprn, cups, pod, prm, serial, number, nummer, zählpunkt]
# Words in the name of a column that only remarks on a row.
remark: [status, validatiestatus, quality, qualität, flag, notes, note, comment, omschrijving, metodo, events, estimated]
# Words that mark a row of totals.
sums: [total, totals, subtotal, sum, summe, tagessumme, monatssumme, zwischensumme, gesamt, gesamtsumme, totaal, totale,
  totalt, summa, suma, somme, razem, celkem, yhteensä]
# Units in words, without spaces. The first that a name holds counts.
spelt_units: {kilowatthour: kWh, kilowattstunde: kWh, kilowattuur: kWh, kilowattheure: kWh, watthour: Wh, wattstunde: Wh}

# From here on, words are without accents, and * stands for any letters.
power: [power, demand, "*leistung", vermogen, puissance, potencia, potenza, effekt]
# The OBIS codes of energy drawn and fed in.
energy_codes: [1 8 0, 1 8 1, 1 8 2, 1 9 0, 1 29 0, 2 8 0, 2 8 1, 2 8 2, 2 9 0, 2 29 0]
# What a name says that a series measures. The first role with a fitting word counts. `consumption` and `production`
# are what a utility calls import and export, and an inverter load and solar, so the values decide.
roles:
  other: [price*, "*preis*", "*prijs*", prix, precio, prezzo, pris, cost*, "*kosten", cout, coste, importe, importo, bedrag,
    eur, gbp, usd, compensation, "*temperat*", temp, volt*, "*spannung", "*spanning", frequency, gas, gaz, water,
    "*reactiv*", "*reattiv*", reactie*, blind*, capaciti*, inducti*, kvar*, soc, state of charge, ladezustand, level, co2,
    self consum*, selfconsum*, direct*, direkt*, eigenverbr*, autoconsum*, autokonsum*, autarkie*, zelfverbruik, forecast, prognose,
    max, min, maximum, minimum, heat pump, warmepumpe, wallbox, charger, ev, other]
  discharge: [discharg*, "*entlad*", ontla*, decharge*, descarga, scarica, from battery, battery out, akkuentnahme,
    batterieentnahme, speicherentnahme, urladd*, aflad*, utlad*, rozladow*, vybij*]
  charge: [charge, charged, charging, batterieladung, ladung, laden, geladen, opladen, to battery, battery in, "*beladung",
    laddning, opladning, lading, ladowanie, nabij*]
  battery: [batter*, bateria, akku, accu, speicher*, storage, powerwall]
  export: [export*, feed in, feedin, fed, to grid, return*, sold, surplus, received, "*einspeis*", eingespeist*,
    uberschuss*, terug*, injecti*, injecte*, inyec*, injec*, vertid*, excedent*, immess*, immission*, inmatning, inmatad,
    salg, sald, oddan*, myynti, 2 8 0, 2 8 1, 2 8 2, 2 29 0, 2 9 0, a minus, p minus, as kwh, rucklief*, ruckspeis*,
    refoul*, cedut*, til net*, till nat*, solgt, verkkoon, do site, pretok*, betaplal*, vorku, predan*]
  import: [import*, from grid, grid consum*, consumed from, purchase*, bought, delivered, "*bezug*", bezogen*, afname,
    levering, geleverd, soutir*, prelev*, preliev*, uttag, kob, kop, pobran*, pobor, osto, 1 8 0, 1 8 1, 1 8 2, 1 29 0,
    1 9 0, a+, p+, ae kwh, controlled load, entnahme, netzentnahme, fra net*, fran nat*, uttag*, kopt, kobt, kjopt,
    verkosta, odber, ze site, vetelez*, vorgust, preuzet*]
  solar: [pv*, solar*, solaire, "*photovolta*", fotovolta*, zon, zonne*, yield, "*ertrag", opbrengst, solcell*, panels, fv,
    fve, fotowolta*, aurinko*, napelem*]
  load: [load, loads, house*, home, haus*, gesamtverbrauch, huis*, maison, casa, consumers, last, carico, carichi,
    domu]
  grid: [grid, net, netz*, reseau, red, rete, mains]
  production: [produ*, generat*, generac*, "*erzeug*", opwek*, opgewekt, tuotanto, vyroba, termeles, tootmine, proizvod*]
  consumption: [consum*, consom*, usage, use, used, demand, "*verbrauch*", "*verbruik*", forbru*, kulutus, zuzycie, spotreba,
    fogyaszt*, tarbimine, poraba, potrosnja]
# Whole names with one meaning. Several series of one of these add up. They are Home Assistant's Energy dashboard's.
known_names:
  import: [grid_consumption]
  export: [grid_return]
  solar: [solar_production]
  charge: [battery_in]
  discharge: [battery_out]
  other: [device_consumption, gas_consumption, water_consumption, calculated_consumed_grid, calculated_consumed_solar,
    calculated_consumed_battery, calculated_solar_to_battery, calculated_solar_to_grid, calculated_grid_to_battery,
    calculated_battery_to_grid, calculated_total_consumption, calculated_untracked_consumption]
# Columns that an exporter is known by. `name` is a pattern for the whole name, in lower case and with single spaces for
# its punctuation. Several columns of one role are `parts` that add up, or `circuits` of which the owner chooses.
known_columns:
  # DSMR-reader's hours, in English and Dutch, and its meter readings
  - {name: "(electricity|elektriciteit) ?[12] (returned|teruggeleverd|teruglevering)( dutch users.*| \\w+ tariff| \\w+tarief)?( kwh)?",
    role: export, several: parts, settings: {unit: kWh}}
  - {name: "(electricity|elektriciteit) ?[12]( dutch users.*| \\w+ tariff| \\w+tarief)?( kwh)?", role: import, several: parts,
    settings: {unit: kWh}}
  - {name: "electricity delivered [12]", role: import, several: parts, settings: {unit: kWh}}
  - {name: "electricity returned [12]", role: export, several: parts, settings: {unit: kWh}}
  - {name: "electricity currently delivered", role: import, settings: {unit: kW}}
  - {name: "electricity currently returned", role: export, settings: {unit: kW}}
  - {name: "phase currently (delivered|returned) l[123]|extra device delivered", role: other}
  # Shelly 3EM, with a file for each phase, and Shelly EM, with one for each clamp
  - {name: "active energy wh [abc]", role: import, several: parts, phases: 3, settings: {energy: interval}}
  - {name: "returned energy wh [abc]", role: export, several: parts, settings: {energy: interval}}
  - {name: "active energy wh( [0-9])?", role: import, several: circuits}
  - {name: "returned energy wh( [0-9])?", role: export, several: circuits}
  # Shelly Pro 3EM and Pro EM
  - {name: "([abc] )?total act energy", role: import, several: parts, settings: {unit: Wh, energy: interval}}
  - {name: "([abc] )?total act ret energy", role: export, several: parts, settings: {unit: Wh, energy: interval}}
  # SolarEdge's charts. An inverter that sleeps leaves its cells empty.
  - {name: "consumption meter e( k?wh)?", role: load, several: parts}
  - {name: "consumption meter p( k?w)?", role: load}
  - {name: "inv ?[0-9]+ eac( k?wh)?", role: solar, several: parts, empty_is_zero: true}
  - {name: "inv ?[0-9]+ pac( k?w)?", role: solar, empty_is_zero: true}
# Names such as `PV to grid`.
places:
  battery: [batter*, accu, akku]
  solar: [pv, solar, zon]
  grid: [grid, net, netz]
  load: [consumers, load, loads, house, home, haus, huis, verbraucher]
towards: [to, naar, zu, zum, zur, ins, vers]
# Words that part one flow into registers, which add up. Numbers do so too.
tariff: [day, night, peak, "off", offpeak, shoulder, high, low, normal, tariff, rate, phase, tag, nacht, ht, nt, tarif, dag,
  normaal, laag, hoog, dal, piek, "*tarief", hp, hc, heures, pleines, creuses, jour, nuit, punta, llano, valle, fascia]
total: [total, totaal, totale, gesamt, summe]
# Exporters that are known by their columns, with the settings that their files do not show.
layouts:
  # Enedis
  - {columns: [horodate, valeur], settings: {stamps: end}}
  # SlimmeMeterPortal
  - {columns: [datum_tijd, levering_normaal, levering_laag], settings: {stamps: end, unit: kWh, energy: interval}}
  # ESB Networks
  - {columns: [mprn, read_value, read_type], settings: {stamps: end}}
  # Home Assistant's Energy dashboard, downloaded or asked by `init`
  - {columns: [entity_id, type, unit, start], settings: {energy: interval}}
  - {columns: [sensor, type, unit, start], settings: {energy: interval}}
  # NEM12 and Green Button, once they are tables
  - {columns: [start, register, value, unit], settings: {energy: interval}}
