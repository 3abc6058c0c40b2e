version: "2"
run:
  timeout: 10m
  allow-parallel-runners: true
linters:
  # CI builds only the linters that are named here, so none may be enabled by default.
  default: none
  enable:
    - bodyclose
    - copyloopvar
    - errcheck
    - errorlint
    - govet
    - ineffassign
    - misspell
    - nolintlint
    - revive
    - staticcheck
    - unconvert
    - unparam
    - unused
    - usestdlibvars
  exclusions:
    presets:
      - std-error-handling
    rules:
      # Methods that satisfy an interface are documented there.
      - path: ^internal/
        linters: [revive]
        text: "exported: exported method"
formatters:
  enable:
    - gofmt
