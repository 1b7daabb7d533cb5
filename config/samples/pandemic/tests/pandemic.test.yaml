manifests: [..]
cases:
  - name: reports with three headers and four ways to write a date reach Delivery
    given:
      reports: {files: [../data/reports]}
      countries: {files: [../data/countries.csv]}
      codes: {files: [../data/codes.csv]}
      weather: {files: [../data/weather]}
    expect:
      delivery/countries:
        - {day: 2020-03-01, country: Portugal, confirmed: 100, per_100k: 1.0, increase: null, celsius: 14.5}
        - {day: 2020-03-01, country: Philippines, confirmed: 40, deaths: null, celsius: 29.0}
        - {day: 2020-03-01, country: US, confirmed: 300, celsius: null}
        - {day: 2020-03-02, country: Portugal, confirmed: 130, increase: 30}
        - {day: 2020-03-02, country: Philippines, confirmed: 52, increase: 12}
        - {day: 2020-03-02, country: US, confirmed: 400, increase: 100}
        - {day: 2020-03-07, country: Portugal, confirmed: 400, increase: null}
        - {day: 2020-03-07, country: Philippines, confirmed: 150, increase: null}
        - {day: 2020-03-07, country: US, confirmed: 900, deaths: 9}
        - {day: 2020-03-08, country: Portugal, per_100k: 4.5, per_km2: 0.005, increase: 50, mean_increase_7d: 50.0,
           celsius: 14.5, celsius_7d_ago: 14.5}
        - {day: 2020-03-08, country: Philippines, increase: 30, mean_increase_7d: 20.0, celsius: 30.5, celsius_7d_ago: 29.0}
        - {day: 2020-03-08, country: US, confirmed: 1000, deaths: 12, per_100k: 0.3, increase: 100, mean_increase_7d: 100.0}

  - name: every date is read as the same kind of time
    given:
      reports:
        - Country/Region,Last Update,Confirmed
        - A,1/22/2020 17:00,1
        - B,2/1/2020 7:05,1
        - C,3/22/20 23:45,1
        - D,2020-03-01T10:13:19,1
        - E,2020-05-13 03:32:26,1
        - F,yesterday,1
        - G,2020-05-13 03:32:26,many
    expect:
      harmonized:
        - {country: A, updated_at: "2020-01-22T17:00:00Z"}
        - {country: B, updated_at: "2020-02-01T07:05:00Z"}
        - {country: C, updated_at: "2020-03-22T23:45:00Z"}
        - {country: D, updated_at: "2020-03-01T10:13:19Z"}
        - {country: E, updated_at: "2020-05-13T03:32:26Z"}
    deadLetters:
      - {cause: evaluate, record: yesterday}
      - {cause: parse, reason: '"many" is not BIGINT'}

  - name: a corrected report replaces the earlier one
    given:
      distilled:
        - {day: 2020-03-01, country: US, region: Ohio, county: Franklin, confirmed: 10}
        - {day: 2020-03-01, country: US, region: Ohio, county: Hamilton, confirmed: 5}
        - {day: 2020-03-01, country: US, region: Iowa, confirmed: 2}
        - {day: 2020-03-02, country: US, region: Ohio, county: Franklin, confirmed: 30}
        - {day: 2020-03-01, country: US, region: Ohio, county: Franklin, confirmed: 12}
    expect:
      distilled/regions:
        - {level: region, day: 2020-03-01, region: Ohio, confirmed: 17}
        - {level: region, day: 2020-03-01, region: Iowa, confirmed: 2}
        - {level: region, day: 2020-03-02, region: Ohio, confirmed: 30}
      delivery:
        - {day: 2020-03-01, confirmed: 19, increase: null}
        - {day: 2020-03-02, confirmed: 30, increase: 11}
