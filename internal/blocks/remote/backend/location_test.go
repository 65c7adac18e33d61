package backend

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"

	"example.org/ivy/internal/fault"
	"example.org/ivy/internal/testing/must"
)

var someone = env{"HOME=/no/home", "IVY_SSH_COMMAND=false", "AWS_ACCESS_KEY_ID=hush-id", "AWS_SECRET_ACCESS_KEY=hush-key"}

// stored returns a location as the home would give it back.
func stored(loc Location) (back Location) {
	must.Do(json.Unmarshal(must.Get(json.Marshal(loc)), &back))
	return back
}

func TestLocateFindsOneSpelling(t *testing.T) {
	for text, want := range map[string]URL{
		"usb/":                      "/cwd/usb",
		` "/media/my disk//" `:      "/media/my disk",
		"~/ivy":                     "/no/home/ivy",
		"./a:b":                     "/cwd/a:b",
		"file:///media/my%20disk":   "/media/my disk",
		"SFTP://me@host:2222/srv//": "sftp://me@host:2222/srv",
		"sftp://me@corp@[::1]/~/x/": "sftp://me@corp@[::1]/~/x",
		"sftp://host:/~/":           "sftp://host/~",
		"sftp://host/":              "sftp://host/",
		"'s3://team/a//b/'":         "s3://team/a/b",
		"s3://team/\n":              "s3://team",
	} {
		must.Equal(t, must.Get(Locate(text, someone)).URL, want)
		must.Equal(t, must.Get(Locate(string(want), someone)).URL, want)
	}
}

func TestLocateRefusesWithoutRepeating(t *testing.T) {
	for _, text := range []string{
		"", `""`, "a\x00b", "me@host:path", "me:hush@host:path", "https://me:hush@host/x", "s3:/team", "file://host/x",
		"sftp://me:hush@host/x", "sftp://me:hush/hush@host/x", "sftp://-oProxyCommand/x", "sftp://-me@host/x", "sftp://a;b/x",
		"sftp://host", "sftp:///x", "sftp://host:0/x", "sftp://host:99999/x", "sftp://host:path", "sftp://[1]/x",
		"s3://", "s3://id:hush@team/x", "s3://id:hush/hush@team", "s3://team/../x",
	} {
		_, err := Locate(text, someone)
		fails(t, err, fault.Usage, "")
		must.Equal(t, strings.Contains(err.Error()+fault.HintOf(err), "hush"), false)
	}
	for _, variable := range []string{
		"AWS_SECRET_ACCESS_KEY=", "AWS_REGION=a/b", "AWS_CA_BUNDLE=/no/such", "AWS_CA_BUNDLE=/dev/null", "AWS_SESSION_TOKEN=hush\nx",
		"AWS_ENDPOINT_URL=http://me:hush@host", "AWS_ENDPOINT_URL=ftp://host", "AWS_ENDPOINT_URL=http://host/team",
	} {
		_, err := Locate("s3://team", append(someone, variable))
		fails(t, err, fault.Usage, "")
		must.Equal(t, strings.Contains(err.Error(), "hush"), false)
	}
	fails(t, errOf(Locate("s3://team", env{})), fault.Usage, "no S3 credentials")
	fails(t, errOf(Locate("sftp://host/x", env{"PATH=/no/bin"})), fault.Usage, "needs ssh")
}

func TestLocateReadsTheCallersFiles(t *testing.T) {
	home := t.TempDir()
	must.Do(os.Mkdir(home+"/.aws", 0o700))
	write := func(name, text string) { must.Do(os.WriteFile(home+"/.aws/"+name, []byte(text), 0o600)) }
	write("credentials", "[default]\naws_access_key_id = a\naws_secret_access_key = b#c\n[work]\r\naws_access_key_id=d\r\naws_secret_access_key=e\r\naws_session_token=f==\r\n")
	write("config", "[default]\nregion = one\n[profile work]\nregion = two\nservices = own\n[services own]\ns3 =\n  endpoint_url = HTTPS://Host:443/\n")
	access := func(vars ...string) s3Access {
		return *must.Get(Locate("s3://team", append(env{"HOME=" + home}, vars...))).S3
	}
	must.Equal(t, access(), s3Access{Region: "one", KeyID: "a", Key: "b#c"})
	must.Equal(t, access("AWS_PROFILE=work"), s3Access{Endpoint: "https://host", Region: "two", KeyID: "d", Key: "e", Token: "f=="})
	must.Equal(t, access("AWS_PROFILE=work", "AWS_ACCESS_KEY_ID=g", "AWS_SECRET_ACCESS_KEY=h", "AWS_DEFAULT_REGION=three", "AWS_ENDPOINT_URL=other:9000"),
		s3Access{Endpoint: "https://other:9000", Region: "three", KeyID: "g", Key: "h"})
	write("credentials", "[default]\nhush\n")
	_, err := Locate("s3://team", env{"HOME=" + home})
	fails(t, err, fault.Usage, "neither a [section]")
	must.Equal(t, strings.Contains(err.Error(), "hush"), false)
}

func TestLocationPrintsNoSecret(t *testing.T) {
	loc := must.Get(Locate("s3://team", someone))
	var out strings.Builder
	hidden := struct{ loc Location }{loc}
	fmt.Fprintf(&out, "%v %+v %#v %s %+v %+v %#v", loc, &loc, loc, loc, loc.S3, hidden, hidden)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "remote", loc)
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "remote", &loc)
	must.Equal(t, strings.Contains(out.String(), "hush"), false)
	must.Equal(t, stored(loc).S3.Key, "hush-key")
}

func TestSamePlaceAndRefresh(t *testing.T) {
	at := func(url string, vars ...string) Location { return must.Get(Locate(url, append(someone, vars...))) }
	must.Equal(t, at("s3://team/x").SamePlace(at("s3://team/x/", "AWS_ACCESS_KEY_ID=other")), true)
	must.Equal(t, at("s3://team/x").SamePlace(at("s3://team/x", "AWS_ENDPOINT_URL=host")), false)
	must.Equal(t, at("s3://team/x").SamePlace(at("s3://team/y")), false)
	old := at("sftp://host/x", "SSH_AUTH_SOCK=/old")
	for agent, want := range map[string]string{"": "/old", "/old": "/old", "/new": "/new"} {
		fresh, changed := old.Refresh(env{"SSH_AUTH_SOCK=" + agent})
		must.Equal(t, fresh.SSH.Agent, want)
		must.Equal(t, changed, want == "/new")
		must.Equal(t, old.SSH.Agent, "/old")
	}
}
