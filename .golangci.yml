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
        core:
          files: ["**/tree/**", "**/conflict/**", "!$test"]
          deny:
            - {pkg: example.org/ivy/sync, desc: the core reaches no network}
            - {pkg: example.org/ivy/fsck, desc: fsck builds on the core}
            - {pkg: net, desc: the core reaches no network}
            - {pkg: math/rand, desc: the caller supplies randomness}
            - {pkg: crypto/rand, desc: the caller supplies randomness}
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
