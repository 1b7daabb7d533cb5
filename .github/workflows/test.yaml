name: test
on:
  push: {branches: [main]}
  pull_request:
permissions: {contents: read}
jobs:
  test:
    # The runner has Docker, kind, Helm, kubectl, Java and Maven.
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install 1.95 --profile minimal --component clippy,rustfmt && rustup default 1.95
      - run: echo "JAVA_HOME=$JAVA_HOME_17_X64" >>"$GITHUB_ENV" && echo "$JAVA_HOME_17_X64/bin" >>"$GITHUB_PATH"
      - uses: mamba-org/setup-micromamba@v2
      - uses: Swatinem/rust-cache@v2
      - run: make test
