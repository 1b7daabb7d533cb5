apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: pandemic}
spec:
  tables:
    - name: codes
      key: [code]
      source: {dataset: harmonized/codes}
  stages:
    # Daily case reports. Their header and their way to write a date have changed several times.
    - name: reports
      source: {upload: {}, format: csv}
      sink: {dataset: landing/reports}

    - name: raw
      source: {dataset: landing/reports}
      steps:
        - flatten: {}
      sink: {dataset: raw/reports}

    - name: harmonized
      source:
        dataset: raw/reports
        schema: >-
          _file VARCHAR, country_region VARCHAR NOT NULL, province_state VARCHAR, admin2 VARCHAR,
          last_update VARCHAR NOT NULL, latitude DOUBLE, longitude DOUBLE,
          confirmed BIGINT, deaths BIGINT, recovered BIGINT, active BIGINT
        aliases: {latitude: [lat], longitude: [long]}
      steps:
        - expect: least(confirmed, deaths, recovered) >= 0
        - sql: |
            SELECT *, to_timestamp(last_update, '%Y-%m-%d %H:%M:%S', '%Y-%m-%dT%H:%M:%S',
                                                '%m/%d/%y %H:%M', '%m/%d/%Y %H:%M') AS updated_at
            FROM input
        # A report is often updated after midnight, so its day is the one in its file's name.
        - sql: |
            SELECT _file AS file,
                   CASE WHEN _file LIKE '__-__-____%' THEN to_date(left(_file, 10), '%m-%d-%Y')
                        ELSE CAST(updated_at AS DATE) END AS day,
                   trim(country_region) AS country, trim(province_state) AS region, admin2 AS county,
                   latitude, longitude, confirmed, deaths, recovered, active, updated_at
            FROM input
      sink: {dataset: harmonized/reports}

    # Population and area. The column of the area is headed "sq. mi." but holds km².
    - name: countries
      source:
        upload: {}
        format: csv
        schema: country VARCHAR NOT NULL, population BIGINT, area_km2 DOUBLE
        aliases: {area_km2: [Area (sq. mi.)]}
        publishRaw: raw/countries
      steps:
        - sql: |
            SELECT CASE trim(country) WHEN 'United States' THEN 'US' ELSE trim(country) END AS country,
                   population, area_km2
            FROM input
        - aggregate:
            name: latest
            by: [country]
            select: last_value(population) AS population, last_value(area_km2) AS area_km2
      sink: {dataset: harmonized/countries}

    # Where each country lies, and the two-letter code by which the weather names it.
    - name: codes
      source:
        upload: {}
        format: csv
        schema: iso2 VARCHAR, country_region VARCHAR NOT NULL, province_state VARCHAR, lat DOUBLE, long DOUBLE
        publishRaw: raw/codes
      steps:
        - sql: |
            SELECT iso2 AS code, country_region AS country, lat AS latitude, long AS longitude
            FROM input WHERE province_state IS NULL AND iso2 IS NOT NULL
      sink: {dataset: harmonized/codes}

    # One request for each country, every three hours.
    - name: weather
      source:
        http:
          url: ${WEATHER_URL}?lat={latitude}&lon={longitude}&units=metric&appid=${WEATHER_KEY}
          forEach: codes
          perMinute: 60
        schedule: ["0 */3 * * *"]
      pod:
        env:
          - {name: WEATHER_URL, valueFrom: {secretKeyRef: {name: weather, key: url, optional: true}}}
          - {name: WEATHER_KEY, valueFrom: {secretKeyRef: {name: weather, key: key, optional: true}}}
      steps:
        - publish: landing/weather
        - flatten: {}
      sink: {dataset: raw/weather}

    - name: temperatures
      source:
        dataset: raw/weather
        schema: sys_country VARCHAR NOT NULL, name VARCHAR, dt TIMESTAMP NOT NULL, main_temp DOUBLE NOT NULL
      steps:
        - sql: |
            SELECT c.country, w.name AS place, w.dt AS measured_at, CAST(w.dt AS DATE) AS day, w.main_temp AS celsius
            FROM input w LEFT JOIN codes c ON c.code = w.sys_country
        - expect: country IS NOT NULL
        - publish: harmonized/weather
        - aggregate: {name: daily, by: [country, day], select: avg(celsius) AS celsius}
      sink: {dataset: distilled/temperatures}

    # With a key, a corrected report replaces the earlier one in every sum.
    - name: distilled
      source:
        dataset: harmonized/reports
        key: [day, country, region, county]
      steps:
        - sql: |
            SELECT CASE WHEN county IS NOT NULL THEN 'county' WHEN region IS NOT NULL THEN 'region' ELSE 'country' END AS level,
                   day, country, region, county, confirmed, deaths, recovered
            FROM input
        - publish: distilled/territories
        - aggregate:
            name: regions
            by: [day, country, region]
            select: &sums sum(confirmed) AS confirmed, sum(deaths) AS deaths, sum(recovered) AS recovered
        - sql: SELECT 'region' AS level, * FROM input
        - publish: distilled/regions
        - aggregate: {name: countries, by: [day, country], select: *sums}
        - sql: SELECT 'country' AS level, * FROM input
      sink: {dataset: distilled/countries}

    # Joins of keyed streams, so it does not matter whether reports, countries or weather come first.
    - name: delivery
      source: {stage: distilled}
      steps:
        - join: {name: weather, with: temperatures, "on": [country, day], type: left}
        - join: {name: sizes, with: countries, "on": [country], type: left}
        - over:
            name: trend
            by: [country]
            orderBy: day
            select: >-
              confirmed - max(confirmed) OVER (RANGE BETWEEN INTERVAL '1 day' PRECEDING AND INTERVAL '1 day' PRECEDING) AS increase,
              confirmed - max(confirmed) OVER (RANGE BETWEEN INTERVAL '7 days' PRECEDING AND INTERVAL '7 days' PRECEDING) AS weekly,
              max(celsius) OVER (RANGE BETWEEN INTERVAL '7 days' PRECEDING AND INTERVAL '7 days' PRECEDING) AS celsius_7d_ago
        - sql: |
            SELECT day, country, confirmed, deaths,
                   round(confirmed * 1e5 / nullif(population, 0), 1) AS per_100k,
                   round(confirmed / nullif(area_km2, 0), 4) AS per_km2,
                   increase, round(weekly / 7.0, 1) AS mean_increase_7d, celsius, celsius_7d_ago
            FROM input
      sink: {dataset: delivery/countries}
