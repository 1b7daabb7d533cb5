manifests: [.., ../variants]
cases:
  - name: totals and the best seller of each day, from a file
    given:
      totals: {files: [../data/sales.csv]}
    expect: &days
      totals:
        - {day: 2024-03-01, article_id: 1, total: 12.5}
        - {day: 2024-03-01, article_id: 2, total: 13.0}
        - {day: 2024-03-02, article_id: 1, total: 5.0}
        - {day: 2024-03-02, article_id: 2, total: 20.0}
      best:
        - {day: 2024-03-01, article_id: 2, total: 13.0}
        - {day: 2024-03-02, article_id: 2, total: 20.0}
    deadLetters: &broken
      - {record: this line is broken, reason: the schema has 3}
      - {reason: '"ten" is not DOUBLE'}

  - name: the same from a topic
    given:
      totals: ["1,10.5,2024-03-01", "2,7,2024-03-01", "1,2,2024-03-01", this line is broken, "2,20,2024-03-02",
               "2,6,2024-03-01", "1,4,2024-03-02", "3,ten,2024-03-02", "1,1,2024-03-02"]
    expect: *days
    deadLetters: *broken

  - name: a sale five hours late counts, and one seven hours late is a dead letter
    given:
      hourly: ["1,1,2024-03-01 10:30:00", "1,1,2024-03-01 15:30:00", "1,1,2024-03-01 15:30:10", "1,4,2024-03-01 10:45:00",
               "1,8,2024-03-01 08:30:00"]
    expect:
      hourly:
        - {window_start: "2024-03-01T10:00:00Z", total: 5.0}
        - {window_start: "2024-03-01T15:00:00Z", total: 2.0}
    deadLetters:
      - {cause: late, record: "1,8,2024-03-01 08:30:00"}

  - name: windows of three rows, and what is left at the end
    given:
      threes: {files: [../data/sales.csv]}
    expect:
      threes:
        - {article_id: 1, total: 16.5, sales: 3}
        - {article_id: 1, total: 1.0, sales: 1}
        - {article_id: 2, total: 33.0, sales: 3}
    deadLetters: *broken
