//go:build linux

package main

func linkRow() row {
	return row{name: "link", about: "get TREE through a link", sides: []side{
		{name: "ivy", run: ivyLink},
		{name: "rsync", run: func(t *trial) { t.rsyncJoin(t.tree()) }},
	}, lines: []line{{work: "Get TREE through a link", figure: "join", target: times(1, "rsync")}}}
}

func httpRow() row {
	return row{name: "http", about: "copy TREE over WebDAV, with rclone", needs: []string{"rclone"}, sides: []side{
		{name: "ivy", run: ivyHTTP}, {name: "rclone", run: rcloneHTTP},
	}, lines: []line{{work: "Copy TREE over WebDAV, with rclone", figure: "join", target: times(1, "rclone")}}}
}

// linkToTree returns a machine that has TREE, and a link to it.
func (t *trial) linkToTree() (a *machine, link string) {
	a = t.machine("a").owns()
	a.ivy("put", t.tree(), "/data")
	a.storeSnapshot()
	return a, a.ivy("link", "new", "/data")
}

// ivyLink times a machine with no home and no daemon.
func ivyLink(t *trial) {
	_, link := t.linkToTree()
	b := t.machine("b")
	t.join(b, t.tree(), func() { b.ivy("get", link, "out") })
}

func ivyHTTP(t *trial) {
	a, link := t.linkToTree()
	a.ivy("serve", "--listen", ":8080")
	t.rcloneCopy(a, "--webdav-bearer-token", link)
}

func rcloneHTTP(t *trial) {
	a := t.machine("a")
	a.serve(8080, "rclone", "serve", "webdav", "--addr", ":8080", "--read-only", t.tree())
	t.rcloneCopy(a)
}

// rcloneCopy turns off rclone's pause of 10 ms between requests, which would hide the server.
func (t *trial) rcloneCopy(from *machine, flags ...string) {
	b := t.machine("b")
	args := []string{"rclone", "copy", "--webdav-url", "http://" + from.Addr + ":8080", "--webdav-pacer-min-sleep", "0", ":webdav:", "out"}
	t.join(b, t.tree(), func() { b.run(append(args, flags...)...) })
}
