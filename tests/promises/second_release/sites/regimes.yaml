# The example of Dong, Malikopoulos, Djouadi and Kuruganti: demand, sun and purchases drift and jitter
# with a peak and an off-peak regime, and a generator holds a small battery near each regime's target.
# Try: gridhelm backtest regimes --policy rule,regime,regime_filtered
name: regimes
currency: USD
control:
  period: 5 min
  policy: regime
  regime_law:
    discount: 20 %/h
    regimes:
      off_peak: {lasts: 5 h, target: 0.9 kWh, generator_weight: 2, net_load: 0.1 kW, demand: 0.5 kW, demand_noise: 0.2 kW}
      peak: {lasts: 50 min, target: 0.2 kWh, generator_weight: 0.5, net_load: 0.5 kW, demand: 3 kW, demand_noise: 0.2 kW}
window: {from: 2025-06-02, to: 2025-06-09}
plant:
  regimes:
    off_peak: {lasts: 5 h}
    peak: {lasts: 50 min}
devices:
  house:
    type: load
    power: {simulate: regimes, mean: {off_peak: 0.5 kW, peak: 3 kW}, noise: 0.2 kW}
  # Brownian noise takes these two either side of zero, so they are negative loads and not renewables.
  sun:
    type: load
    power: {simulate: regimes, mean: {off_peak: -0.1 kW, peak: -1.5 kW}, noise: 0.2 kW}
  purchases:
    type: load
    power: {simulate: regimes, mean: {off_peak: -0.3 kW, peak: -1 kW}, noise: 0.2 kW}
  battery: {type: storage, capacity: 1 kWh, initial: 80 %, max_charge: 5 kW, max_discharge: 5 kW}
  diesel: {type: generator, max_power: 2 kW, energy_cost: 0.25 /kWh}
  # Short-term purchases, for what the battery cannot cover.
  grid:
    type: grid
    buy: {simulate: regimes, mean: {off_peak: 0.4 /kWh, peak: 1.5 /kWh}}
