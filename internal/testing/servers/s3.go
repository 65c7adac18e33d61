package servers

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"example.org/ivy/internal/testing/must"
	"example.org/ivy/internal/testing/rig"
)

// Program is an S3 server.
type Program string

// The S3 servers. IVY_TEST_S3 chooses the one that [S3] starts.
const (
	Garage Program = "garage"
	MinIO  Program = "minio"
)

// The bucket that each S3 server has, and its region.
const (
	Bucket = "team"
	Region = "loopback-1"
)

// S3Server is an S3 server with one bucket and one key.
type S3Server struct {
	// URL names a remote in the bucket.
	URL string
	// Env holds the variables, as K=V, under which ivy reaches it.
	Env                     []string
	Endpoint, KeyID, Secret string

	program      Program
	dir, address string
	cmd          *exec.Cmd
	exited       chan struct{}
}

// DefaultS3 returns the program that IVY_TEST_S3 names, or else the one that starts faster.
func DefaultS3() Program {
	return cmp.Or(Program(os.Getenv("IVY_TEST_S3")), Garage)
}

// S3 starts the default server until the test ends.
func S3(t testing.TB) *S3Server {
	t.Helper()
	program := DefaultS3()
	if _, err := exec.LookPath(string(program)); err != nil {
		rig.Missing(t, "needs "+string(program))
	}
	s, err := StartS3(program, t.TempDir())
	must.Succeed(t, err)
	t.Cleanup(s.Stop)
	return s
}

// StartS3 starts a server that keeps its files in an empty directory. The caller stops it.
func StartS3(program Program, dir string) (*S3Server, error) {
	if program != Garage && program != MinIO {
		return nil, fmt.Errorf("%q is neither %s nor %s", program, Garage, MinIO)
	}
	var err error
	// Another process may take a port between its choice and its use.
	for attempt := range 3 {
		s := &S3Server{
			URL: "s3://" + Bucket + "/ivy", KeyID: "GK" + randomHex(12), Secret: randomHex(32),
			program: program, dir: filepath.Join(dir, fmt.Sprint(program, attempt)), address: freeAddress(),
		}
		s.Endpoint = "http://" + s.address
		s.Env = s.envFor(s.Endpoint)
		err = s.install()
		if err == nil {
			return s, nil
		}
		s.Stop()
	}
	return nil, err
}

func (s *S3Server) envFor(endpoint string) []string {
	return []string{
		"AWS_ENDPOINT_URL=" + endpoint, "AWS_ENDPOINT_URL_S3=" + endpoint, "AWS_REGION=" + Region,
		"AWS_ACCESS_KEY_ID=" + s.KeyID, "AWS_SECRET_ACCESS_KEY=" + s.Secret, "AWS_SESSION_TOKEN=",
		"AWS_CONFIG_FILE=" + os.DevNull, "AWS_SHARED_CREDENTIALS_FILE=" + os.DevNull, "AWS_CA_BUNDLE=",
	}
}

// Client returns a client of its own, with which a test can look at the bucket or damage it.
func (s *S3Server) Client() *minio.Client {
	creds := credentials.NewStaticV4(s.KeyID, s.Secret, "")
	return must.Get(minio.New(s.address, &minio.Options{Creds: creds, Region: Region, MaxRetries: 1}))
}

const garageConfig = `metadata_dir = %q
data_dir = %q
db_engine = "lmdb"
lmdb_map_size = "4G"
replication_factor = 1
compression_level = "none"
rpc_bind_addr = %[3]q
rpc_public_addr = %[3]q
rpc_secret = %[4]q

[s3_api]
s3_region = %[5]q
api_bind_addr = %[6]q
`

func (s *S3Server) install() error {
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	if s.program == MinIO {
		if err := s.launch(); err != nil {
			return err
		}
		return s.await(func() error { return s.Client().MakeBucket(context.Background(), Bucket, minio.MakeBucketOptions{}) })
	}
	config := fmt.Sprintf(garageConfig, s.dir+"/meta", s.dir+"/data", freeAddress(), randomHex(32), Region, s.address)
	if err := os.WriteFile(s.dir+"/garage.toml", []byte(config), 0o600); err != nil {
		return err
	}
	if err := s.launch(); err != nil {
		return err
	}
	id, err := s.command("node", "id", "-q").Output()
	if err != nil {
		return fmt.Errorf("garage node id: %w", err)
	}
	node, _, _ := strings.Cut(string(id), "@")
	for _, args := range [][]string{
		{"layout", "assign", "-z", "here", "-c", "100G", node},
		{"layout", "apply", "--version", "1"},
		{"key", "import", "--yes", s.KeyID, s.Secret},
		{"bucket", "create", Bucket},
		{"bucket", "allow", "--read", "--write", "--key", s.KeyID, Bucket},
	} {
		err := s.await(func() error {
			if out, err := s.command(args...).CombinedOutput(); err != nil {
				return fmt.Errorf("garage %s %s: %w: %s", args[0], args[1], err, out)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// command has an environment of its own, in which nothing reports home or looks for updates.
func (s *S3Server) command(args ...string) *exec.Cmd {
	cmd := exec.Command(string(s.program), args...)
	cmd.Dir, cmd.SysProcAttr = s.dir, withParent()
	cmd.Env = []string{
		"HOME=" + s.dir, "PATH=" + os.Getenv("PATH"),
		"GARAGE_CONFIG_FILE=" + s.dir + "/garage.toml", "RUST_LOG=warn",
		"MINIO_ROOT_USER=" + s.KeyID, "MINIO_ROOT_PASSWORD=" + s.Secret, "MINIO_SITE_REGION=" + Region,
		"MINIO_UPDATE=off", "MINIO_CALLHOME_ENABLE=off", "MINIO_BROWSER=off",
	}
	return cmd
}

func (s *S3Server) launch() error {
	cmd := s.command("server")
	if s.program == MinIO {
		cmd = s.command("server", "--quiet", "--address", s.address, s.dir+"/data")
	}
	log, err := os.Create(s.dir + "/log")
	if err != nil {
		return err
	}
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	s.cmd, s.exited = cmd, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	return s.await(func() error {
		conn, err := net.Dial("tcp", s.address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// await repeats a step until it works, the server exits, or a minute has passed.
func (s *S3Server) await(step func() error) error {
	deadline := time.After(time.Minute)
	for {
		err := step()
		if err == nil {
			return nil
		}
		select {
		case <-time.After(20 * time.Millisecond):
			continue
		case <-s.exited:
		case <-deadline:
		}
		log, _ := os.ReadFile(s.dir + "/log")
		return fmt.Errorf("%s did not start: %w\n%s", s.program, err, log)
	}
}

// Start brings a stopped server back on its port, with its files.
func (s *S3Server) Start() {
	must.Do(s.launch())
	must.Do(s.await(func() error {
		_, err := s.Client().BucketExists(context.Background(), Bucket)
		return err
	}))
}

// Stop kills the server.
func (s *S3Server) Stop() {
	if s.cmd != nil {
		_ = s.cmd.Process.Kill()
		<-s.exited
	}
}

func freeAddress() string {
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	return listener.Addr().String()
}

func randomHex(bytes int) string {
	random := make([]byte, bytes)
	must.Get(rand.Read(random))
	return hex.EncodeToString(random)
}
