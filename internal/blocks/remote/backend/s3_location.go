package backend

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/minio/minio-go/v7/pkg/s3utils"
	"gopkg.in/ini.v1"

	"example.org/ivy/internal/fault"
)

const (
	s3Scheme = "s3://"
	// maxPrefix leaves room for names in the 1,024 bytes of a key.
	maxPrefix   = 400
	maxUserFile = 4 << 20
)

var regionPattern = regexp.MustCompile(`^[\w.-]{1,64}$`)

// secret is a credential. It prints as a placeholder.
type secret string

func (secret) Format(f fmt.State, _ rune) {
	_, _ = io.WriteString(f, "[hidden]")
}

// s3Access is what the user's variables and files said of S3.
type s3Access struct {
	// Endpoint is empty for Amazon's own.
	Endpoint string `json:"endpoint,omitempty"`
	Region   string `json:"region,omitempty"`
	KeyID    secret `json:"key_id"`
	Key      secret `json:"key"`
	Token    secret `json:"token,omitempty"`
	// Authorities holds the certificates to trust in place of the system's, as PEM.
	Authorities string `json:"authorities,omitempty"`
}

type s3Address struct{ bucket, prefix string }

func parseS3(rest string) (s3Address, error) {
	bucket, prefix, _ := strings.Cut(rest, "/")
	if strings.ContainsAny(bucket, ":@") {
		return s3Address{}, fault.Usage.Errorf("an S3 address starts with the bucket, and cannot hold a password or a host").
			WithHint("set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL")
	}
	if s3utils.CheckValidBucketName(bucket) != nil {
		return s3Address{}, badURL("the bucket in the remote's address is not valid")
	}
	if len(prefix) > maxPrefix || slices.Contains(strings.Split(prefix, "/"), "..") {
		return s3Address{}, badURL(fmt.Sprintf("a prefix has at most %d bytes, and no part that is two dots", maxPrefix))
	}
	return s3Address{bucket: bucket, prefix: path.Clean("/" + prefix)[1:]}, nil
}

func (a s3Address) url() URL {
	return URL(s3Scheme + path.Join(a.bucket, a.prefix))
}

func (a s3Address) key(name Name) string {
	return path.Join(a.prefix, string(name))
}

func locateS3(rest string, caller Caller) (Location, error) {
	address, err := parseS3(rest)
	if err != nil {
		return Location{}, err
	}
	env := func(name string) string { return unquote(caller.Getenv(name)) }
	profileName := cmp.Or(env("AWS_PROFILE"), env("AWS_DEFAULT_PROFILE"), "default")
	profile, err := readProfile(profileName, caller)
	if err != nil {
		return Location{}, err
	}
	access := &s3Access{
		Region: cmp.Or(env("AWS_REGION"), env("AWS_DEFAULT_REGION"), profile["region"]),
		KeyID:  secret(env("AWS_ACCESS_KEY_ID")),
		Key:    secret(env("AWS_SECRET_ACCESS_KEY")),
		Token:  secret(env("AWS_SESSION_TOKEN")),
	}
	if access.KeyID == "" && access.Key == "" {
		access.KeyID = secret(profile["aws_access_key_id"])
		access.Key = secret(profile["aws_secret_access_key"])
		access.Token = secret(profile["aws_session_token"])
	}
	if err := access.check(profileName); err != nil {
		return Location{}, err
	}
	access.Endpoint, err = cleanEndpoint(cmp.Or(env("AWS_ENDPOINT_URL_S3"), env("AWS_ENDPOINT_URL"), profile["endpoint_url"]))
	if err != nil {
		return Location{}, err
	}
	access.Authorities, err = readAuthorities(cmp.Or(env("AWS_CA_BUNDLE"), profile["ca_bundle"]), caller)
	if err != nil {
		return Location{}, err
	}
	return Location{URL: address.url(), S3: access}, nil
}

func (a *s3Access) check(profile string) error {
	const hint = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE to a profile that holds keys"
	switch {
	case a.KeyID == "" && a.Key == "":
		return fault.Usage.Errorf("no S3 credentials are in the environment or in the profile %q", profile).WithHint(hint)
	case a.KeyID == "" || a.Key == "":
		return fault.Usage.Errorf("the S3 credentials lack the key's ID or its secret").WithHint(hint)
	case strings.ContainsFunc(string(a.KeyID+a.Key+a.Token), unicode.IsControl):
		return fault.Usage.Errorf("the S3 credentials have a control character in them")
	case a.Region != "" && !regionPattern.MatchString(a.Region):
		return fault.Usage.Errorf("the S3 region is not valid").WithHint("set AWS_REGION to a name such as eu-west-1")
	default:
		return nil
	}
}

// cleanEndpoint returns one spelling for each server.
func cleanEndpoint(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	if !strings.Contains(text, "://") {
		text = "https://" + text
	}
	usualPorts := map[string]string{"http": ":80", "https": ":443"}
	u, err := url.Parse(strings.ToLower(strings.TrimRight(text, "/")))
	if err != nil || usualPorts[u.Scheme] == "" || u.Hostname() == "" || u.User != nil || u.Path+u.RawQuery+u.Fragment != "" {
		return "", fault.Usage.Errorf("the S3 endpoint is not valid").
			WithHint("set AWS_ENDPOINT_URL to https://host or http://host:port, with no password and no path")
	}
	return u.Scheme + "://" + strings.TrimSuffix(u.Host, usualPorts[u.Scheme]), nil
}

func readAuthorities(file string, caller Caller) (string, error) {
	if file == "" {
		return "", nil
	}
	pem, err := readUserFile(file, caller)
	if err != nil {
		return "", err
	}
	if !x509.NewCertPool().AppendCertsFromPEM(pem) {
		return "", fault.Usage.Errorf("the CA bundle %s holds no certificate in PEM form", file)
	}
	return string(pem), nil
}

// readProfile returns the settings of a profile. The file of credentials overrides the other.
func readProfile(name string, caller Caller) (map[string]string, error) {
	config, err := readINI("AWS_CONFIG_FILE", "config", caller)
	if err != nil {
		return nil, err
	}
	credentials, err := readINI("AWS_SHARED_CREDENTIALS_FILE", "credentials", caller)
	if err != nil {
		return nil, err
	}
	settings := map[string]string{}
	for _, section := range []*ini.Section{config.Section(name), config.Section("profile " + name), credentials.Section(name)} {
		for key, value := range section.KeysHash() {
			settings[key] = value
		}
	}
	for _, line := range config.Section("services " + settings["services"]).Key("s3").NestedValues() {
		if key, value, _ := strings.Cut(line, "="); strings.TrimSpace(key) == "endpoint_url" {
			settings["endpoint_url"] = strings.TrimSpace(value)
		}
	}
	return settings, nil
}

func readINI(variable, base string, caller Caller) (*ini.File, error) {
	file := caller.Getenv(variable)
	if home := caller.Getenv("HOME"); file == "" && home != "" {
		file = path.Join(home, ".aws", base)
	}
	if file == "" {
		return ini.Empty(), nil
	}
	text, err := readUserFile(file, caller)
	if errors.Is(err, fs.ErrNotExist) {
		return ini.Empty(), nil
	}
	if err != nil {
		return nil, err
	}
	options := ini.LoadOptions{InsensitiveKeys: true, AllowNestedValues: true, SpaceBeforeInlineComment: true, IgnoreContinuation: true}
	parsed, err := ini.LoadSources(options, text)
	if err != nil {
		// The parser's error quotes the line, which may be a secret.
		return nil, fault.Usage.Errorf("%s has a line that is neither a [section] nor a setting", file)
	}
	return parsed, nil
}

func readUserFile(name string, caller Caller) ([]byte, error) {
	file, err := caller.OpenFile(caller.Abs(expandHome(name, caller)), os.O_RDONLY, 0)
	if err != nil {
		return nil, fault.Usage.Errorf("cannot read the settings for S3: %w", err)
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxUserFile+1))
	if err != nil {
		return nil, fault.Usage.Errorf("cannot read the settings for S3: %w", err)
	}
	if len(data) > maxUserFile {
		return nil, fault.Usage.Errorf("%s is larger than %d MiB", name, maxUserFile>>20)
	}
	return data, nil
}
