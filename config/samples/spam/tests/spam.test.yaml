manifests: [..]
cases:
  - name: labels messages that it has not seen
    given:
      classify: {files: [../data/messages.txt]}
    expect:
      classify:
        - {line: "See you at lunch, I will be late", label: ham}
        - {line: Call 07700900321 now to claim your free prize!, label: spam}
