# Day-ahead prices that need no key.
#   zones       A pattern, whose named parts fill the path and the shape beside {zone} and {currency}.
#   markets     The bidding zone that one of its zones stands for, where that is spelt otherwise.
#   currencies  Those it can answer in. The first is used where the site names none.
#   published   When tomorrow's prices are surely there.
#   vat         The tax that its prices include.
#   earlier     Where it keeps prices that `path` no longer gives.
#   past        For a download of past prices: the `span` of a request, the `pause` between two, and the first day (`since`).
#   hourly      It gives each hour's mean, and not the market's quarter hours.
# Sources of one bidding zone and currency stand in for each other, in this order, but an hourly one last.
format: 1
sources:
  energy_charts:
    title: Energy-Charts (Fraunhofer ISE)
    server: https://api.energy-charts.info
    path: /price?bzn={zone}&start={from_date}&end={to_date}
    shape: energy_charts
    past: {span: 190 d, pause: 1 s}
    zones: "[A-Z]{2}[A-Za-z0-9-]{0,16}"
    example: DE-LU, NL, BE, AT, FR, DK1 or SE3
    currencies: [EUR]
    published: "14:00"
  smard:
    title: SMARD (Bundesnetzagentur)
    server: https://www.smard.de
    path: /app/chart_data/4169/DE-LU/4169_DE-LU_quarterhour_{stamp}.json
    shape:
      {path: series, time: "0", value: "1", unit: /MWh, index: index_quarterhour.json, index_path: timestamps}
    # These are plain files, one for each week.
    past: {span: 190 d, pause: 0.2 s}
    zones: DE|DE-LU
    markets: {DE: DE-LU}
    example: DE-LU
    currencies: [EUR]
    published: "15:00"
  awattar:
    title: aWATTar
    server: https://api.awattar.{zone_lower}
    path: /v1/marketdata?start={from_ms}&end={to_ms}
    shape: awattar
    past: {span: 124 d}
    hourly: true
    zones: DE|AT
    markets: {DE: DE-LU}
    example: DE or AT
    currencies: [EUR]
    published: "14:00"
  elering:
    title: Elering
    server: https://dashboard.elering.ee
    path: /api/nps/price?start={from_time}&end={to_time}
    shape: {path: "data.{zone_lower}", time: timestamp, value: price, unit: /MWh}
    # Each answer has all four countries.
    past: {span: 93 d}
    zones: EE|FI|LV|LT
    example: EE, FI, LV or LT
    currencies: [EUR]
    published: "15:00"
  energi_data_service:
    title: Energi Data Service (Energinet)
    server: https://api.energidataservice.dk
    # Without a limit of 0 it sends 100 records.
    path: "/dataset/DayAheadPrices?start={from_date}&end={to_date}&limit=0\
      &filter=%7B%22PriceArea%22:%5B%22{zone}%22%5D%7D"
    shape: {path: records, time: TimeUTC, timezone: UTC, value: "DayAheadPrice{currency}", unit: /MWh}
    # It has allowed one request a minute for each data set. A record takes about 150 bytes.
    past: {span: 124 d, pause: 61 s, since: 2025-09-30}
    earlier:
      path: "/dataset/Elspotprices?start={from_date}&end={to_date}&limit=0\
        &filter=%7B%22PriceArea%22:%5B%22{zone}%22%5D%7D"
      shape: {path: records, time: HourUTC, timezone: UTC, value: "SpotPrice{currency}", unit: /MWh}
      past: {span: 400 d, pause: 61 s}
    zones: DK1|DK2|DE|NO2|SE3|SE4
    markets: {DE: DE-LU}
    example: DK1 or DK2
    currencies: [DKK, EUR]
    published: "14:00"
  smartenergy:
    title: smartENERGY
    server: https://apis.smartenergy.at
    path: /market/v1/price
    shape: {path: data, time: date, timezone: Europe/Vienna, value: value, unit: ct/kWh, unit_assumes: {unit: ct/kWh}}
    zones: AT
    example: AT
    currencies: [EUR]
    published: "17:00"
    vat: 20 %
  nordpool:
    title: Nord Pool
    server: https://dataportal-api.nordpoolgroup.com
    path: /api/DayAheadPrices?market=DayAhead&date={day}&deliveryArea={zone}&currency={currency}
    shape:
      path: multiAreaEntries
      time: deliveryStart
      end: deliveryEnd
      value: entryPerArea.{zone}
      timezone: Europe/Oslo
      unit: /MWh
      unit_assumes: {currency: "{currency}"}
    zones: DK[12]|NO[1-5]|SE[1-4]|FI|EE|LV|LT|AT|BE|FR|GER|NL|PL
    markets: {GER: DE-LU}
    example: SE3, NO1, DK1, FI, NL or GER
    currencies: [EUR, DKK, NOK, PLN, SEK]
    published: "14:00"
  octopus:
    title: Octopus Energy
    server: https://api.octopus.energy
    path: "/v1/products/{product}/electricity-tariffs/{zone}/standard-unit-rates/\
      ?period_from={from_time}&period_to={to_time}&page_size=1500"
    shape: octopus
    zones: E-1R-(?P<product>[A-Z0-9-]+)-[A-P]
    example: a tariff's code, like E-1R-AGILE-24-10-01-C
    currencies: [GBP]
    published: "16:00"
    wholesale: false
# About what a kWh has cost. `init` writes it where it has no past prices, and it counts until the first ones arrive.
usual: {EUR: 0.10, GBP: 0.20, DKK: 0.75, NOK: 1.0, PLN: 0.45, SEK: 1.0}
