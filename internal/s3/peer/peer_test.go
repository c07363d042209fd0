package peer

import (
	"crypto/tls"
	"errors"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"example.com/varve/internal/s3/s3err"
)

var proxies = Proxies{
	netip.MustParsePrefix("10.0.0.0/8"),
	netip.MustParsePrefix("fd00::/8"),
	netip.MustParsePrefix("fe80::/10"),
	netip.MustParsePrefix("::ffff:172.16.0.0/108"),
}

const (
	proxy = "10.0.0.1:4000"

	xff = "X-Forwarded-For: "
	xfp = "X-Forwarded-Proto: "
	fwd = "Forwarded: "
)

func request(remote string, headers ...string) *http.Request {
	r := &http.Request{RemoteAddr: remote, Header: http.Header{}}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	return r
}

// outcome is such as "192.0.2.1 https", "unknown http" or "refused".
func outcome(t *testing.T, r *http.Request) string {
	t.Helper()
	c, err := proxies.Client(r)
	if err != nil {
		if !errors.Is(err, s3err.InvalidRequest) || c != (Client{Proxied: true}) {
			t.Errorf("%q: got %+v with %v", r.Header, c, err)
		}
		return "refused"
	}
	addr := "unknown"
	if c.Addr.IsValid() {
		addr = c.Addr.String()
	}
	if c.Secure {
		return addr + " https"
	}
	return addr + " http"
}

func TestOnlyTrustedPeersAreBelieved(t *testing.T) {
	for remote, want := range map[string]string{
		proxy:                    "192.0.2.1 https",
		"[::ffff:10.0.0.1]:4000": "192.0.2.1 https",
		"172.16.0.9:4000":        "192.0.2.1 https",
		"[fd00::1]:4000":         "192.0.2.1 https",
		"[fe80::1%eth0]:4000":    "192.0.2.1 https",
		"11.0.0.1:4000":          "11.0.0.1 http",
		"172.32.0.9:4000":        "172.32.0.9 http",
		"[::ffff:11.0.0.1]:4000": "11.0.0.1 http",
		"[2001:db8::1]:4000":     "2001:db8::1 http",
		"@":                      "unknown http",
	} {
		for _, headers := range [][]string{{xff + "192.0.2.1", xfp + "https"}, {fwd + "for=192.0.2.1;proto=https"}} {
			if got := outcome(t, request(remote, headers...)); got != want {
				t.Errorf("%q from %s: got %s, want %s", headers, remote, got, want)
			}
		}
	}
}

var relayed = []struct {
	want    string
	headers []string
}{
	{"10.0.0.1 http", nil},
	{"10.0.0.1 http", []string{xff, fwd + " , "}},
	{"10.0.0.1 https", []string{xfp + "https"}},
	{"10.0.0.1 https", []string{fwd + "for=9.9.9.9, proto=https"}},

	// Forms of a node.
	{"192.0.2.1 http", []string{xff + "192.0.2.1:5000"}},
	{"192.0.2.1 http", []string{xff + "::ffff:192.0.2.1"}},
	{"192.0.2.1 https", []string{xff + `"192.0.2.1"`, xfp + "HTTPS"}},
	{"2001:db8::1 http", []string{xff + "2001:DB8::1"}},
	{"2001:db8::1 http", []string{xff + "[2001:db8::1]"}},
	{"2001:db8::1 http", []string{xff + "[2001:db8::1%eth0]:5000"}},
	{"2001:db8::1 https", []string{fwd + `For="[2001:db8::1]:_port"; Proto="https"`}},
	{"2001:db8::1 http", []string{fwd + "for=2001:db8::1"}},
	{"192.0.2.1 http", []string{fwd + `for="192.0.2.\1:80";;by=_edge`}},
	{"192.0.2.1 https", []string{fwd + `for=192.0.2.1;host="a\",for=9.9.9.9;\\";proto=https`}},

	// Chains.
	{"192.0.2.1 http", []string{xff + "9.9.9.9, 192.0.2.1,\t10.0.0.2 ,, fd00::2"}},
	{"192.0.2.1 http", []string{xff + "9.9.9.9", xff + "192.0.2.1, ::ffff:10.0.0.3", xff + "172.16.0.2"}},
	{"192.0.2.1 http", []string{xff + "10.0.0.3, 192.0.2.1"}},
	{"10.0.0.3 http", []string{xff + "10.0.0.3, 10.0.0.2"}},
	{"192.0.2.1 https", []string{fwd + "for=9.9.9.9, for=192.0.2.1;proto=https", fwd + "for=10.0.0.2;proto=http"}},
	{"192.0.2.1 http", []string{fwd + "for=192.0.2.1;proto=http, for=10.0.0.2;proto=https"}},
	{"192.0.2.1 http", []string{fwd + "for=192.0.2.1, for=10.0.0.2;proto=https"}},
	{"192.0.2.1 https", []string{xff + "192.0.2.1, 10.0.0.2", xfp + "https"}},
	{"192.0.2.1 http", []string{xff + "192.0.2.1, 10.0.0.2", xfp + "http, https"}},
	{"192.0.2.1 http", []string{xff + "192.0.2.1, 10.0.0.2", xfp + "https, http"}},

	// An unknown client is neither the proxy nor somebody further left.
	{"unknown http", []string{xff + "9.9.9.9, unknown"}},
	{"unknown http", []string{xff + "9.9.9.9, unix:, 10.0.0.2"}},
	{"unknown http", []string{xff + "[2001:db8::1"}},
	{"unknown http", []string{xff + "[2001:db8::1]x"}},
	{"unknown http", []string{xff + "010.0.0.1"}},
	{"unknown https", []string{fwd + "for=9.9.9.9, for=unknown;proto=https"}},
	{"unknown http", []string{fwd + `for=9.9.9.9, for="_hidden:_port", for=10.0.0.2`}},

	// The proxy appends to what the client sent.
	{"192.0.2.1 http", []string{xff + `"9.9.9.9, 192.0.2.1`, xfp + "https, http"}},
	{"192.0.2.1 http", []string{xff + "192.0.2.1", xfp + "https", xfp + "http"}},
	{"192.0.2.1 https", []string{xff + "192.0.2.1", xfp + "http, https"}},
	{"192.0.2.1 http", []string{xff + "192.0.2.1", xfp + "http\u017f"}},
	{"192.0.2.1 http", []string{fwd + `for=9.9.9.9;proto=https;x=", for=192.0.2.1`}},
	{"2001:db8::1 http", []string{fwd + `for=9.9.9.9;proto=https;x="\, for="[2001:db8::1]"`}},

	// One family is the proxy's, and the other may be the client's.
	{"192.0.2.1 https", []string{xff + "192.0.2.1", xfp + "https", fwd + `for="192.0.2.1:5000";proto=https`}},
	{"refused", []string{xff + "192.0.2.1", fwd + "for=9.9.9.9"}},
	{"refused", []string{xff + "192.0.2.1", fwd + "for=unknown"}},
	{"refused", []string{xff + "192.0.2.1", fwd + "for=10.0.0.2"}},
	{"refused", []string{xff + "unknown", fwd + "for=192.0.2.1"}},
	{"refused", []string{xff + "9.9.9.9", fwd + "proto=http, for=10.0.0.2"}},
	{"192.0.2.1 http", []string{xff + "192.0.2.1", fwd + "for=192.0.2.1;proto=https"}},
	{"192.0.2.1 http", []string{xff + "192.0.2.1", xfp + "http", fwd + "proto=https"}},
	{"192.0.2.1 http", []string{xfp + "https", fwd + "for=192.0.2.1;proto=http"}},
	{"192.0.2.1 http", []string{xfp + "https", fwd + "for=192.0.2.1"}},

	// What should be the proxy's own element is malformed.
	{"refused", []string{fwd + `for="192.0.2.1`}},
	{"refused", []string{fwd + `for=9.9.9.9, for=192.0.2.1"`}},
	{"refused", []string{fwd + `for="192.0.2.1"x`}},
	{"refused", []string{fwd + "for=192.0.2.1;for=9.9.9.9"}},
	{"refused", []string{fwd + "for=192.0.2.1;proto=http;proto=https"}},
	{"refused", []string{fwd + "for=9.9.9.9 for=192.0.2.1"}},
	{"refused", []string{fwd + "192.0.2.1"}},
	{"refused", []string{fwd + "for="}},
}

func TestRelayedRequests(t *testing.T) {
	for _, c := range relayed {
		if got := outcome(t, request(proxy, c.headers...)); got != c.want {
			t.Errorf("%q: got %s, want %s", c.headers, got, c.want)
		}
	}
}

func TestTLSToTheGateway(t *testing.T) {
	client, self := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("10.0.0.1")
	for r, want := range map[*http.Request]Client{
		request("192.0.2.1:4000", xfp+"http", fwd+`"`): {Addr: client, Secure: true, TLSVersion: "1.3"},
		request(proxy): {Addr: self, Secure: true, TLSVersion: "1.3"},
		request(proxy, xff+"192.0.2.1", xfp+"https"): {Addr: client, Secure: true, Proxied: true},
		request(proxy, xff+"192.0.2.1", xfp+"http"):  {Addr: client, Proxied: true},
		request(proxy, xff+"192.0.2.1"):              {Addr: client, Secure: true, Proxied: true},
	} {
		r.TLS = &tls.ConnectionState{Version: tls.VersionTLS13}
		if got, err := proxies.Client(r); got != want || err != nil {
			t.Errorf("%q from %s: got %+v and %v, want %+v", r.Header, r.RemoteAddr, got, err, want)
		}
	}
}

func TestDirectRequestsAllocateNothing(t *testing.T) {
	for _, r := range []*http.Request{request("192.0.2.1:4000", xff+"9.9.9.9"), request("[2001:db8::1]:4000"), request(proxy)} {
		r.TLS = &tls.ConnectionState{Version: tls.VersionTLS12}
		if n := testing.AllocsPerRun(100, func() { _, _ = proxies.Client(r) }); n != 0 {
			t.Errorf("a request from %s made %v allocations", r.RemoteAddr, n)
		}
	}
}

// FuzzForgedHeaders has a client send any headers over plain HTTP, through proxies that
// append to one family and pass the other on.
func FuzzForgedHeaders(f *testing.F) {
	for _, c := range relayed {
		h := request(proxy, c.headers...).Header
		f.Add(h.Get("X-Forwarded-For"), h.Get("X-Forwarded-Proto"), h.Get("Forwarded"))
	}
	f.Fuzz(func(t *testing.T, nodes, protos, forwarded string) {
		const want = "2001:db8::7 http"
		nodes, protos, forwarded = xff+nodes, xfp+protos, fwd+forwarded
		for _, c := range []struct{ written, passed []string }{
			{[]string{nodes + ", 2001:db8::7", protos + ", http"}, []string{forwarded}},
			{[]string{nodes, xff + "2001:db8::7, 10.0.0.2", protos, xfp + "http"}, []string{forwarded}},
			{[]string{nodes + ", 2001:db8::7"}, []string{forwarded}},
			{[]string{forwarded + `, for="[2001:db8::7]";proto=http`}, []string{nodes, protos}},
			{[]string{forwarded + `,for="[2001:db8::7]"`, fwd + "for=10.0.0.2;proto=https"}, []string{nodes, protos}},
		} {
			if got := outcome(t, request(proxy, c.written...)); got != want {
				t.Errorf("%q: got %s", c.written, got)
			}
			if got := outcome(t, request(proxy, append(c.written, c.passed...)...)); got != want && got != "refused" {
				t.Errorf("%q with %q: got %s", c.written, c.passed, got)
			}
		}
		if got := outcome(t, request("[2001:db8::7]:4000", nodes, protos, forwarded)); got != want {
			t.Errorf("without a proxy: got %s", got)
		}
	})
}

// BenchmarkLongHeaders shows that the time for a byte does not grow with the header.
func BenchmarkLongHeaders(b *testing.B) {
	for name, c := range map[string]struct{ header, unit string }{
		"nodes": {xff, "10.0.0.2,"}, "elements": {fwd, "for=10.0.0.2,"}, "pairs": {fwd, `a="b";`}, "escapes": {fwd, `\"`},
	} {
		for size, bytes := range map[string]int{"1KiB": 1 << 10, "64KiB": 64 << 10} {
			b.Run(name+"/"+size, func(b *testing.B) {
				r := request(proxy, c.header+strings.Repeat(c.unit, bytes/len(c.unit)))
				b.SetBytes(int64(bytes))
				for b.Loop() {
					_, _ = proxies.Client(r)
				}
			})
		}
	}
}
