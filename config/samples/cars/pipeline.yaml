apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: cars}
spec:
  tables:
    - name: offers
      key: [station]
      source: {dataset: distilled/fuel-offers}
  stages:
    - name: stations
      source:
        upload: {}
        format: csv
        schema: station VARCHAR NOT NULL, name VARCHAR, latitude DOUBLE, longitude DOUBLE
        aliases: {station: [uuid]}
        key: [station]

    # Each station's latest price, beside its mean over the last three days.
    - name: prices
      source:
        kafka: {topic: fuel-prices}
        format: csv
        schema: date TIMESTAMP NOT NULL, station VARCHAR NOT NULL, price DOUBLE NOT NULL
        aliases: {station: [station_uuid], price: [e5]}
        time: {column: date, delay: 10s, idleAfter: 10s, followClock: true}
      steps:
        - expect: price > 0
        - over:
            name: history
            by: [station]
            orderBy: date
            select: avg(price) OVER (RANGE INTERVAL '3 days' PRECEDING) AS mean_price
        - aggregate:
            name: latest
            by: [station]
            select: last_value(price ORDER BY date) AS price, last_value(mean_price ORDER BY date) AS mean_price
        - join: {name: places, with: stations, "on": [station]}
      sink: {dataset: distilled/fuel-offers}

    # A reading is text with a unit, and may be absent or garbage.
    - name: readings
      source:
        kafka: {topic: cars}    # or amqp: {queue: cars, url: "${AMQP_URL}"}
        schema: >-
          vehicleid VARCHAR NOT NULL, timestamp TIMESTAMP NOT NULL, latitude DOUBLE, longitude DOUBLE,
          readings STRUCT<fuel_level VARCHAR, engine_rpm VARCHAR>
        time: {column: timestamp, unit: ms, delay: 5s, followClock: true}
        publishRaw: raw/cars
      steps:
        - sql: |
            SELECT vehicleid, "timestamp" AS seen_at, latitude, longitude,
                   try_cast(replace(rtrim(readings.fuel_level, '%'), ',', '.') AS DOUBLE) AS fuel,
                   try_cast(rtrim(readings.engine_rpm, 'RPM') AS INT) AS rpm
            FROM input

    - name: alerts
      source: {stage: readings}
      steps:
        # The cost of filling a tank of 50 litres, and of the way there and back at 7 litres per 100 km.
        - nearby:
            table: offers
            when: fuel >= 0 AND fuel < 50
            from: [latitude, longitude]
            to: [latitude, longitude]
            within: 10km
            orderBy: price * (50 - fuel / 2 + distance_m * 2 * 0.00007)
            limit: 1
        - sql: SELECT vehicleid, seen_at, fuel, station, name, price, mean_price, round(distance_m) AS distance_m FROM input
        # Once a trip. While the price is above its mean, waiting is likely to pay, unless the tank is nearly empty.
        - dedupe:
            name: once
            by: [vehicleid]
            idleFor: 30m
            when: price <= mean_price + 0.005 OR (fuel < 10 AND price IS NOT NULL)
      sink:
        kafka: {topic: fuel-alerts, key: [vehicleid]}

    - name: notify
      source: {stage: alerts}
      sink:
        webhook: {url: "${ALERT_URL}"}

    - name: record
      source: {stage: alerts}
      sink:
        postgres: {url: "${DATABASE_URL}", table: fuel_alerts}

    # A trip ends after 30 minutes of silence. It loses points for high revs and for harsh changes of them.
    - name: trips
      source: {stage: readings}
      steps:
        - sql: SELECT vehicleid, seen_at, rpm FROM input
        - over: {name: changes, by: [vehicleid], orderBy: seen_at, idleFor: 30m, select: abs(rpm - lag(rpm)) AS change}
        - aggregate:
            name: trips
            by: [vehicleid]
            window: {session: 30m}
            select: >-
              max(seen_at) AS ended_at, count(*) AS readings, avg(rpm) AS mean_rpm,
              count(*) FILTER (WHERE change > 1500) AS harsh_changes
        - sql: |
            SELECT vehicleid, window_start AS started_at, to_unixtime(ended_at) - to_unixtime(window_start) AS seconds,
                   round(mean_rpm) AS mean_rpm, harsh_changes,
                   round(greatest(0, 100 - greatest(0, mean_rpm - 2500) / 50 - 100.0 * harsh_changes / readings)) AS score
            FROM input
      sink:
        postgres: {url: "${DATABASE_URL}", table: trips}
  pod:
    env:
      - {name: ALERT_URL, valueFrom: {secretKeyRef: {name: cars, key: alert-url}}}
      - {name: DATABASE_URL, valueFrom: {secretKeyRef: {name: cars, key: database-url}}}
      - {name: AMQP_URL, valueFrom: {secretKeyRef: {name: cars, key: amqp-url, optional: true}}}
