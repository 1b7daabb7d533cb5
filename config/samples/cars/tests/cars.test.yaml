manifests: [..]
cases:
  - name: one alert a trip at the cheapest station, and a score for each trip
    given:
      stations: {files: [../data/stations.csv]}
      prices: {files: [../data/prices.csv]}
      readings: {files: [../data/cars.json]}
    expect:
      alerts:
        # 0.05° of latitude away. The station at 1.20 is beyond 10 km.
        - {vehicleid: a, seen_at: "2024-05-02T10:01:00Z", fuel: 49.5, station: cheap, price: 1.7, mean_price: 1.75, distance_m: 5560.0}
        - {vehicleid: a, seen_at: "2024-05-02T11:00:00Z", fuel: 47.0, station: cheap}
        # It stayed quiet at 30 %, because the price was above its mean.
        - {vehicleid: b, fuel: 9.0, station: rising, price: 1.9, mean_price: 1.8}
      trips:
        - {vehicleid: a, started_at: "2024-05-02T10:00:00Z", seconds: 180, mean_rpm: 2500.0, harsh_changes: 2, score: 50.0}
        - {vehicleid: a, started_at: "2024-05-02T11:00:00Z", seconds: 0, harsh_changes: 0, score: 100.0}
        - {vehicleid: b, seconds: 120, mean_rpm: 3500.0, harsh_changes: 0, score: 80.0}

  - name: a detour must pay for itself
    given:
      offers:
        - {station: here, price: 1.80, mean_price: 2.0, latitude: 50.0, longitude: 8.0}
        - {station: there, price: 1.79, mean_price: 2.0, latitude: 50.08, longitude: 8.0}
      readings:
        - {vehicleid: a, timestamp: 1714644000000, latitude: 50.0, longitude: 8.0, readings: {FUEL_LEVEL: 40%}}
        - {vehicleid: nowhere, timestamp: 1714644000000, latitude: 0.0, longitude: 0.0, readings: {FUEL_LEVEL: 5%}}
        - {vehicleid: garbage, timestamp: 1714644000000, latitude: 50.0, longitude: 8.0, readings: {FUEL_LEVEL: "1:6032000007E803"}}
    expect:
      alerts:
        - {vehicleid: a, station: here}
