version: "2"

run:
  build-tags: [ceph, debian, throwaway]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - forbidigo
    - gocheckcompilerdirectives
    - gocognit
    - gocritic
    - godox
    - intrange
    - misspell
    - modernize
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
    - zerologlint
  settings:
    depguard:
      rules:
        protocol:
          files:
            - "**/internal/{gateway,index,olh,journal,instance,lease,buckets}/*.go"
            - "!$test"
          deny:
            - pkg: net/http
              desc: the protocol does not know HTTP
            - pkg: example.com/varve/rados/ceph
              desc: the protocol does not know which backend it has
            - pkg: example.com/varve/rados/embedded
              desc: the protocol does not know which backend it has
    forbidigo:
      forbid:
        - pattern: ^(t|b|tb|f)\.Skip(f|Now)?$
          msg: a test that needs more than Go sits behind a build tag
    gocognit:
      min-complexity: 40
    gocritic:
      disabled-checks:
        - dupSubExpr # misreads the code that cgo generates; staticcheck has the same check
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-keys-type
        - name: error-return
        - name: errorf
        - name: increment-decrement
        - name: indent-error-flow
        - name: package-comments
        - name: range
        - name: receiver-naming
        - name: superfluous-else
        - name: unreachable-code
        - name: var-declaration
        - name: var-naming
  exclusions:
    presets:
      - std-error-handling

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable:
    - gofmt
