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
      # Imports point down only. There is a rule for each layer, from the top down. It exempts the
      # tests, that layer and those above it, and denies the import to all other files. So a new
      # folder can import nothing but package rados until it has been given its place here.
      rules:
        cmd:
          files: ["!$test", "!${config-path}/cmd/**"]
          deny:
            - pkg: example.com/varve/cmd
              desc: nothing stands above the commands
        testing:
          files: ["!$test", "!${config-path}/{cmd/varve-sim,sim}/**", "!${config-path}/internal/testing/**"]
          deny:
            - pkg: example.com/varve/internal/testing
              desc: the product contains no test helpers
            - pkg: example.com/varve/sim
              desc: the product does not contain the simulator
        cli:
          files: ["!$test", "!${config-path}/{cmd,sim}/**", "!${config-path}/internal/{testing,cli}/**"]
          deny:
            - pkg: example.com/varve/internal/cli
              desc: only cmd stands above the command line
        server:
          files: ["!$test", "!${config-path}/{cmd,sim}/**", "!${config-path}/internal/{testing,cli,server}/**"]
          deny:
            - pkg: example.com/varve/internal/server
              desc: the server wires the layers below it together, so only the command line starts one
        maintenance:
          files: ["!$test", "!${config-path}/{cmd,sim}/**", "!${config-path}/internal/{testing,cli,server,maintenance}/**"]
          deny:
            - pkg: example.com/varve/internal/maintenance
              desc: maintenance runs on top of S3, the history and the gateway, and they do not call it
        s3:
          files: ["!$test", "!${config-path}/{cmd,sim}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3}/**"]
          deny:
            - pkg: example.com/varve/internal/s3
              desc: the history, the gateway and what is below them do not know S3's requests and documents
        history:
          files: ["!$test", "!${config-path}/{cmd,sim}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3,history}/**"]
          deny:
            - pkg: example.com/varve/internal/history
              desc: the history reads what the gateway has logged, and the gateway does not call it
        gateway:
          files: ["!$test", "!${config-path}/{cmd,sim}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3,history,gateway}/**"]
          deny:
            - pkg: example.com/varve/internal/gateway
              desc: the gateway combines the parts of the protocol, and they do not call it
        users:
          files: ["!$test", "!${config-path}/{cmd,sim}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3,history,gateway,users}/**"]
          deny:
            - pkg: example.com/varve/internal/users
              desc: bytes, shards and heads do not know users
        blob:
          files: ["!$test", "!${config-path}/{cmd,sim}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3,history,gateway,users,blob}/**"]
          deny:
            - pkg: example.com/varve/internal/blob
              desc: the index and what is below it do not touch a version's bytes
        index:
          files: ["!$test", "!${config-path}/{cmd,sim,index}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3,history,gateway,users,blob}/**"]
          deny:
            - pkg: example.com/varve/index
              desc: heads, the journal and what is below them do not read the index
        olh:
          files: ["!$test", "!${config-path}/{cmd,sim,index,olh}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3,history,gateway,users,blob}/**"]
          deny:
            - pkg: example.com/varve/olh
              desc: shard headers, the journal and what is below them do not know heads
        shard:
          files: ["!$test", "!${config-path}/{cmd,sim,index,olh}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3,history,gateway,users,blob,shard}/**"]
          deny:
            - pkg: example.com/varve/internal/shard
              desc: the journal and what is below it do not know how a shard is stored
        journal:
          files: ["!$test", "!${config-path}/{cmd,sim,index,olh,journal}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3,history,gateway,users,blob,shard}/**"]
          deny:
            - pkg: example.com/varve/journal
              desc: backends and stored formats do not know the journal
        backend:
          files: ["!$test", "!${config-path}/{cmd,sim,index,olh,journal}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3,history,gateway,users,blob,shard,backend}/**"]
          deny:
            - pkg: example.com/varve/internal/backend
              desc: internal/backend opens and wraps the stores, and they do not call it
        stores:
          files: ["!$test", "!${config-path}/{cmd,sim,index,olh,journal,rados/ceph,rados/embedded}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3,history,gateway,users,blob,shard,backend}/**"]
          deny:
            - pkg: example.com/varve/rados/ceph
              desc: stored formats, the runtime and the interface of the object layer do not know its backends
            - pkg: example.com/varve/rados/embedded
              desc: stored formats, the runtime and the interface of the object layer do not know its backends
        format:
          files: ["!$test", "!${config-path}/{cmd,sim,index,olh,journal,rados/ceph,rados/embedded}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3,history,gateway,users,blob,shard,backend,format}/**"]
          deny:
            - pkg: example.com/varve/internal/format
              desc: the runtime and the interface of the object layer do not know Varve's stored format
        rt:
          files: ["!$test", "!${config-path}/{cmd,sim,index,olh,journal,rados/ceph,rados/embedded}/**", "!${config-path}/internal/{testing,cli,server,maintenance,s3,history,gateway,users,blob,shard,backend,format,rt}/**"]
          deny:
            - pkg: example.com/varve/internal/rt
              desc: the interface of the object layer imports nothing of Varve

        # The protocol reaches storage only through rados.Store, with the help of packages once and stall.
        protocol:
          files: ["!$test", "${config-path}/{index,olh,journal}/**", "${config-path}/internal/{gateway,users,blob,shard,backend/once,backend/stall}/**"]
          deny:
            - pkg: net/http
              desc: the protocol does not know HTTP
            - pkg: example.com/varve/internal/backend$
              desc: the protocol does not know which backend it has
            - pkg: example.com/varve/internal/backend/remote
              desc: the protocol does not know which backend it has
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
