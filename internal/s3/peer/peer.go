// Package peer finds out where a request came from, and whether it travelled over TLS.
package peer

import (
	"crypto/tls"
	"net/http"
	"net/netip"
	"strings"
)

// Client is the far end of a request.
type Client struct {
	// Addr has no zone, and an IPv4 address is not mapped into IPv6. It is the zero Addr if
	// it is unknown.
	Addr netip.Addr
	// Secure says that the client used TLS.
	Secure bool
	// TLSVersion is such as "1.3". It is empty unless TLS ended at this gateway.
	TLSVersion string
	// Proxied says that a trusted proxy relayed the request.
	Proxied bool
}

// Proxies are the networks whose word about a client is believed.
type Proxies []netip.Prefix

// Client returns who sent r.
func (p Proxies) Client(r *http.Request) (Client, error) {
	var c Client
	if remote, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		c.Addr = remote.Addr().Unmap().WithZone("")
	}
	if r.TLS != nil {
		c.Secure, c.TLSVersion = true, strings.TrimPrefix(tls.VersionName(r.TLS.Version), "TLS ")
	}
	return c, nil
}
