version: "2"
run:
  timeout: 15m
linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usetesting
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
        - name: error-naming
        - name: error-return
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: superfluous-else
        - name: var-naming
          arguments: [[], [], [{skip-package-name-checks: true}]]
    # Imports point one way: objects <- refs <- tree <- conflict, fsck. Sync runs
    # on nodes that cannot read what they carry, so it stops at refs.
    depguard:
      rules:
        objects:
          files: ["**/objects/**", "!$test"]
          deny:
            - {pkg: example.org/ivy/refs, desc: objects is the lowest layer}
            - {pkg: example.org/ivy/tree, desc: objects is the lowest layer}
            - {pkg: example.org/ivy/sync, desc: objects is the lowest layer}
        refs:
          files: ["**/refs/**", "!$test"]
          deny:
            - {pkg: example.org/ivy/tree, desc: refs builds on objects alone}
            - {pkg: example.org/ivy/sync, desc: refs builds on objects alone}
        sync:
          files: ["**/sync/**", "!$test"]
          deny:
            - {pkg: example.org/ivy/tree, desc: sync cannot read what it carries}
            - {pkg: example.org/ivy/conflict, desc: sync cannot read what it carries}
            - {pkg: example.org/ivy/fsck, desc: sync cannot read what it carries}
            - {pkg: example.org/ivy/internal/view/fold, desc: sync cannot read what it carries}
            - {pkg: example.org/ivy/internal/view/record, desc: sync cannot read what it carries}
            - {pkg: example.org/ivy/internal/view/snapshot, desc: sync cannot read what it carries}
        core:
          files: ["**/tree/**", "**/conflict/**", "**/internal/view/fold/**", "**/internal/view/record/**", "**/internal/view/snapshot/**", "!$test"]
          deny:
            - {pkg: example.org/ivy/sync, desc: the core reaches no network}
            - {pkg: example.org/ivy/fsck, desc: fsck builds on the core}
            - {pkg: net, desc: the core reaches no network}
            - {pkg: math/rand, desc: the caller supplies randomness}
            - {pkg: crypto/rand, desc: the caller supplies randomness}
        # Behind tree: record and snapshot <- fold. Behind sync: exchange. Each may
        # import only what is listed, so that a new package cannot slip in under them.
        behind-tree:
          files: ["**/internal/view/fold/**", "**/internal/view/record/**", "**/internal/view/snapshot/**", "!$test"]
          list-mode: lax
          allow:
            - example.org/ivy/objects
            - example.org/ivy/refs
            - example.org/ivy/internal/codec
            - example.org/ivy/internal/fault
            - example.org/ivy/internal/kv
            - example.org/ivy/internal/view/record
          deny:
            - {pkg: example.org/ivy, desc: tree builds on this package}
        exchange:
          files: ["**/internal/peer/exchange/**", "!$test"]
          list-mode: lax
          allow:
            - example.org/ivy/objects
            - example.org/ivy/refs
            - example.org/ivy/internal/codec
            - example.org/ivy/internal/fault
            - example.org/ivy/internal/blocks/residency
          deny:
            - {pkg: example.org/ivy, desc: exchange cannot read what it carries}
            - {pkg: github.com/libp2p, desc: exchange reaches no network}
            - {pkg: net, desc: exchange reaches no network}
            - {pkg: time, desc: the caller supplies ticks}
            - {pkg: math/rand, desc: equal calls give equal messages}
            - {pkg: crypto/rand, desc: equal calls give equal messages}
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
