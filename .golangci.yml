version: "2"
run:
  timeout: 15m
linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - forbidigo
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
    forbidigo:
      forbid:
        - {pattern: '\.Internals$', msg: it is for tests; give home an operation}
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
        # The public packages. Each may import only what is listed, so that a new
        # package cannot slip in under it.
        objects:
          files: ["**/objects/**", "!$test"]
          list-mode: lax
          allow:
            - example.org/ivy/internal/codec
            - example.org/ivy/internal/disk
            - example.org/ivy/internal/fault
            - example.org/ivy/internal/kv
            - example.org/ivy/internal/worker
          deny:
            - {pkg: example.org/ivy, desc: objects is the lowest layer}
        refs:
          files: ["**/refs/**", "!$test"]
          list-mode: lax
          allow:
            - example.org/ivy/objects
            - example.org/ivy/internal/codec
            - example.org/ivy/internal/disk
            - example.org/ivy/internal/fault
            - example.org/ivy/internal/kv
            - example.org/ivy/internal/textfile
          deny:
            - {pkg: example.org/ivy, desc: refs builds on objects alone}
        tree:
          files: ["**/tree/**", "!$test"]
          list-mode: lax
          allow:
            - example.org/ivy/objects
            - example.org/ivy/refs
            - example.org/ivy/internal/codec
            - example.org/ivy/internal/disk
            - example.org/ivy/internal/fault
            - example.org/ivy/internal/kv
            - example.org/ivy/internal/view/fold
            - example.org/ivy/internal/view/mend
            - example.org/ivy/internal/view/record
            - example.org/ivy/internal/view/snapshot
          deny:
            - {pkg: example.org/ivy, desc: tree builds on objects and refs}
        above-tree:
          files: ["**/conflict/**", "**/fsck/**", "!$test"]
          list-mode: lax
          allow:
            - example.org/ivy/objects
            - example.org/ivy/refs
            - example.org/ivy/tree
            - example.org/ivy/internal/codec
            - example.org/ivy/internal/disk
            - example.org/ivy/internal/fault
            - example.org/ivy/internal/kv
            - example.org/ivy/internal/worker
            - example.org/ivy/internal/view/fold
            - example.org/ivy/internal/view/record
            - example.org/ivy/internal/view/snapshot
            - example.org/ivy/internal/blocks/residency
          deny:
            - {pkg: example.org/ivy, desc: conflict and fsck build on tree}
        sync:
          files: ["**/sync/**", "!$test"]
          list-mode: lax
          allow:
            - example.org/ivy/objects
            - example.org/ivy/refs
            - example.org/ivy/internal/codec
            - example.org/ivy/internal/disk
            - example.org/ivy/internal/fault
            - example.org/ivy/internal/kv
            - example.org/ivy/internal/textfile
            - example.org/ivy/internal/worker
            - example.org/ivy/internal/blocks/residency
            - example.org/ivy/internal/peer/exchange
            - example.org/ivy/internal/peer/overlay
          deny:
            - {pkg: example.org/ivy, desc: sync cannot read what it carries}
        core:
          files: ["**/tree/**", "**/conflict/**", "**/internal/view/fold/**", "**/internal/view/mend/**", "**/internal/view/record/**", "**/internal/view/snapshot/**", "!$test"]
          deny:
            - {pkg: net, desc: the core reaches no network}
            - {pkg: math/rand, desc: the caller supplies randomness}
            - {pkg: crypto/rand, desc: the caller supplies randomness}
        # What runs outside the daemon links neither the store nor FUSE.
        outside:
          files: ["**/client/*.go", "!**/internal/daemon/client/**", "**/internal/share/**", "!$test"]
          list-mode: lax
          allow:
            - example.org/ivy/internal/codec
            - example.org/ivy/internal/daemon/link
            - example.org/ivy/internal/fault
            - example.org/ivy/internal/share
            - example.org/ivy/internal/textfile
          deny:
            - {pkg: example.org/ivy, desc: client and share hold no store}
        # Behind tree: record and snapshot <- fold. Behind sync: exchange and residency.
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
        residency:
          files: ["**/internal/blocks/residency/**", "!$test"]
          list-mode: lax
          allow:
            - example.org/ivy/objects
            - example.org/ivy/internal/codec
            - example.org/ivy/internal/disk
            - example.org/ivy/internal/fault
            - example.org/ivy/internal/kv
            - example.org/ivy/internal/worker
          deny:
            - {pkg: example.org/ivy, desc: residency needs no key or tree}
        # The rest: view, peer, blocks, localfs <- home <- front <- server <- cli.
        below-home:
          files: ["**/internal/view/**", "**/internal/peer/**", "**/internal/blocks/**", "**/internal/localfs/**", "!$test"]
          deny:
            - {pkg: example.org/ivy/internal/home, desc: this package lies below home}
            - {pkg: example.org/ivy/internal/front, desc: this package lies below home}
            - {pkg: example.org/ivy/internal/server, desc: this package lies below home}
            - {pkg: example.org/ivy/internal/daemon, desc: this package lies below home}
        home:
          files: ["**/internal/home/**", "!$test"]
          deny:
            - {pkg: example.org/ivy/internal/front, desc: home serves every front end alike}
            - {pkg: example.org/ivy/internal/server, desc: home serves every front end alike}
            - {pkg: example.org/ivy/internal/daemon, desc: home serves every front end alike}
            - {pkg: github.com/spf13, desc: home parses no command line}
        front:
          files: ["**/internal/front/**", "!$test"]
          deny:
            - {pkg: example.org/ivy/internal/server, desc: the server assembles the front ends}
        through-home:
          files: ["**/internal/front/**", "**/internal/server/**", "**/internal/cli/**", "!$test"]
          deny:
            - {pkg: example.org/ivy/internal/blocks, desc: call an operation of home}
            - {pkg: example.org/ivy/internal/peer, desc: call an operation of home}
        cli:
          files: ["$all", "!**/cmd/**", "!**/internal/cli/**"]
          deny:
            - {pkg: example.org/ivy/internal/cli, desc: only the programs build on the command line}
        testing:
          files: ["$all", "!**/internal/testing/**", "!$test"]
          deny:
            - {pkg: example.org/ivy/internal/testing, desc: it is for tests}
  exclusions:
    presets:
      - std-error-handling
    rules:
      - {path: '_test\.go$|internal/testing/', linters: [forbidigo]}
formatters:
  enable:
    - gofmt
