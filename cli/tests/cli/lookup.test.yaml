apiVersion: tailrace.dev/v1alpha1
kind: Pipeline
metadata: {name: lookup}
spec:
  stages:
    - name: asked
      source: {kafka: {topic: w}, schema: city TEXT}
      steps:
        - http: {url: "http://weather.invalid/at/{city}?units=c", schema: celsius DOUBLE, cache: 1m}
---
cases:
  - name: a value stays one part of the URL
    responses:
      http://weather.invalid/at/S%C3%A3o%20Paulo%2F%3F%26?units=c: {Celsius: 21}
      http://weather.invalid/at/odd?units=c: {celsius: warm}
    given:
      asked: [{city: "São Paulo/?&"}, {city: unknown}, {city: null}, {city: odd}, {city: ..}]
    expect:
      asked: [{city: "São Paulo/?&", celsius: 21.0}, {city: unknown, celsius: null}, {city: null, celsius: null}]
    deadLetters:
      - {cause: parse, reason: 'the response: column "celsius"'}
      - {cause: refused, reason: cannot be . or ..}
