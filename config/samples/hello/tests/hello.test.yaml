manifests: [..]
cases:
  - name: greets each name
    given:
      greet: {files: [../data/names.csv]}
    expect:
      greet:
        - {greeting: "Hello, world!"}
        - {greeting: "Hello, Kubernetes!"}
