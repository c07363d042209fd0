package integration

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"golang.org/x/sync/errgroup"

	"example.com/varve/internal/format/names"
)

func TestCommandsWorkBesideServe(t *testing.T) {
	onEachBackend(t, func(t *testing.T, s store) {
		g := s.serve()
		c := newSDK(t, g)
		s.createBucket()
		large := noise("large", 9<<20)
		wantBody(t, c, "from-command", s.put("from-command", large), large)
		wantBody(t, s, "from-s3", c.put("from-s3", large), large)

		putTogether := func(key string) {
			var together errgroup.Group
			for n := range 6 {
				file := tempFile(t, fmt.Append(nil, n))
				together.Go(func() error {
					_, err := s.try("object", "put", bucket+"/"+key, file)
					return err
				})
			}
			check(t, together.Wait())
			if got := s.versions(key); len(got) != 6 {
				t.Errorf("6 commands at once left versions %+v", got)
			}
		}
		putTogether("beside")
		g.Kill() // on the embedded store this leaves a dead socket behind
		putTogether("alone")

		if log := g.Log(); strings.Contains(log, secretKey) || strings.Contains(log, "Signature=") {
			t.Errorf("the log holds a secret or a signature:\n%s", log)
		}
	})
}

func TestSIGTERMFinishesRequestsAndRollForwards(t *testing.T) {
	onEachBackend(t, func(t *testing.T, s store) {
		g := s.serve()
		c := newSDK(t, g)
		c.createBucket()
		signed, err := s3.NewPresignClient(c.Client).PresignPutObject(t.Context(),
			&s3.PutObjectInput{Bucket: aws.String(bucket), Key: aws.String("slow")})
		check(t, err)

		// The first 24 MiB are more than the sockets buffer, so the gateway has begun on them.
		body := noise("slow", 32<<20)
		halfway := readFunc(func([]byte) (int, error) {
			if err := g.Signal(syscall.SIGTERM); err != nil {
				return 0, err
			}
			for listens(g.Address) && t.Context().Err() == nil {
				time.Sleep(10 * time.Millisecond)
			}
			return 0, io.EOF
		})
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPut, signed.URL,
			io.MultiReader(bytes.NewReader(body[:24<<20]), halfway, bytes.NewReader(body[24<<20:])))
		check(t, err)
		request.ContentLength = int64(len(body))
		response, err := (&http.Client{Timeout: time.Minute}).Do(request)
		check(t, err)
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			t.Fatalf("the request under way got %s", response.Status)
		}
		check(t, g.Wait())

		// With a mark left on its head, a key cannot be read without the index.
		s.removeIndex()
		wantBody(t, newSDK(t, s.serve()), "slow", "", body)
	})
}

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }

func listens(address string) bool {
	conn, err := net.Dial("tcp", address)
	if err == nil {
		conn.Close()
	}
	return err == nil
}

func TestKeysWithoutAMarkAreReadWithoutTheIndex(t *testing.T) {
	onEachBackend(t, func(t *testing.T, s store) {
		g := s.serve()
		c := newSDK(t, g)
		c.createBucket()
		old := c.put("key", []byte("old"))
		c.put("key", []byte("new"))
		check(t, g.Drain(t.Context()))
		g.Kill()

		s.removeIndex()
		c = newSDK(t, s.serve())
		wantBody(t, c, "key", "", []byte("new"))
		wantBody(t, c, "key", old, []byte("old"))
		if _, err := c.ListObjectsV2(t.Context(), &s3.ListObjectsV2Input{Bucket: aws.String(bucket)}); errorCode(err) != "InternalError" {
			t.Errorf("listing without an index: got %v, want InternalError", err)
		}
	})
}

// removeIndex destroys every index shard of the store.
func (s store) removeIndex() {
	d := s.direct()
	defer d.pool.Close()
	d.removeObjects(slices.DeleteFunc(d.objects(), func(name string) bool { return names.Parse(name).Kind != names.KindShard }))
}

// The client of `varve bench` against the real server, which it must leave empty.
func TestBench(t *testing.T) {
	onEachBackend(t, func(t *testing.T, s store) {
		out := s.run("bench", "--json", "--endpoint", "http://"+s.serve().Address,
			"--access-key", accessKey, "--secret-key", secretKey, "--objects", "60", "--clients", "4")
		type phase struct {
			Operation string
			Requests  int
		}
		want := []phase{{"put", 60}, {"get", 60}, {"list", 4}, {"list-versions", 4}, {"delete", 60}}
		if got := decodeLines[phase](t, out); !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		if left := s.run("bucket", "list", "--json"); left != "" {
			t.Errorf("a bucket is left: %s", left)
		}
	})
}
