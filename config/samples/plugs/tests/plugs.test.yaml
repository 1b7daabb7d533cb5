# The plugs of house 0 read 10, 20, 900 and 50, 30; that of house 1 reads 60, 70. All fall into the same windows.
manifests: [.., ../variants]
cases:
  - name: the exact median over an hour is not moved by a spike
    given:
      plugs/readings: &readings {files: [../data/readings.csv]}
    expect:
      plugs/overall:
        - {_count: 360, overall: 50.0}
      plugs/outliers:
        - {_count: 360, house_id: 0, plugs: 2, percentage: 0.0}
        - {_count: 360, house_id: 1, plugs: 1, percentage: 100.0}

  - name: the same over a day
    stress: false
    given:
      plugs-24h/readings: *readings
    expect:
      plugs-24h/outliers:
        - {_count: 8640, house_id: 0, percentage: 0.0}
        - {_count: 8640, house_id: 1, percentage: 100.0}

  - name: the mean is moved by it, and the weighted medians are not
    given:
      plugs-means/readings: *readings
      plugs-means-24h/readings: *readings
    expect:
      plugs-means/outliers:
        - {_count: 600, house_id: 0, by_mean: 50.0, by_weighted_medians: 0.0}
        - {_count: 600, house_id: 1, by_mean: 0.0, by_weighted_medians: 100.0}
      plugs-means-24h/outliers:
        - {_count: 1440, house_id: 0, by_mean: 50.0, by_weighted_medians: 0.0}
        - {_count: 1440, house_id: 1, by_mean: 0.0, by_weighted_medians: 100.0}
