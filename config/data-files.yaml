# The words that data files use, in lower case. Add a language or an exporter here.
format: 1
missing: ["", "-", "--", "---", "–", "—", "?", "na", "n/a", "n/e", "n.a.", "n.v.", "k.a.", "#n/a", "#nv", "nan", "null",
  "none", "undefined", "unavailable", "unknown"]
# Words in the name of a column of times.
time: [time, timestamp, datetime, date, ts, epoch, unix, start, from, changed, zeit, uhrzeit, zeitstempel, datum, von,
  beginn, tijd, heure, horodate, fecha, hora, data, ora]
# Words that say that a column of times ends its rows.
end: [end, ending, to, until, bis, ende, tot, eind, einde, fin, hasta]
# Columns that say whose value a row holds, and the column with that value, in files of state changes.
entity: [entity_id, entity, statistic_id]
state: [state, value]
months:
  - [january, januar, jänner, januari, janvier, enero]
  - [february, februar, februari, février, febrero]
  - [march, märz, mrz, maart, mrt, mars, marzo]
  - [april, avril, abril]
  - [may, mai, mei, mayo]
  - [june, juni, juin, junio]
  - [july, juli, juillet, julio]
  - [august, augustus, août, agosto]
  - [september, septembre, septiembre]
  - [october, oktober, octobre, octubre]
  - [november, novembre, noviembre]
  - [december, dezember, décembre, diciembre]
# Hours east of UTC. Abbreviations with two meanings, such as CST and IST, are left out.
offsets: {z: 0, utc: 0, gmt: 0, wet: 0, west: 1, bst: 1, cet: 1, mez: 1, cest: 2, mesz: 2, eet: 2, eest: 3, edt: -4,
  pst: -8, pdt: -7, aest: 10, aedt: 11}
# A header that names both of a zone's abbreviations.
zones: {cet/cest: Europe/Brussels, mez/mesz: Europe/Berlin, eet/eest: Europe/Helsinki, wet/west: Europe/Lisbon}
# Text above the header by which an exporter is known to stamp each row's end. This one is SMA's inverter.
stamps_end: ["version csv3|tool webui"]
# Words by which `gridhelm init` knows the columns of a home's export.
load: [load, house, home, consumption, usage, verbrauch, hausverbrauch, verbruik, consommation]
solar: [pv, solar, production, generation, erzeugung, opwek]
