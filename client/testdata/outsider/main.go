// Command outsider writes to a home, and reads that back through a link.
package main

import (
	"context"
	"fmt"
	"io/fs"
	"log"
	"os"
	"strings"

	"example.org/ivy/client"
)

func main() {
	ctx := context.Background()
	home, err := client.OpenHome(ctx, client.HomeOptions{})
	check(err)
	defer home.Close()
	_, err = home.Write(ctx, "pub/g", strings.NewReader("written"))
	check(err)

	link, err := client.OpenLink(ctx, os.Getenv("LINK"), client.LinkOptions{})
	check(err)
	defer link.Close()
	names, err := fs.Glob(link.FS(ctx), "*")
	check(err)
	for _, name := range names {
		content, err := link.FS(ctx).ReadFile(name)
		check(err)
		fmt.Println(name, string(content))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
