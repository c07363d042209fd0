// Package peer finds out where a request came from, and whether it travelled over TLS.
//
// A proxy reports its client in one of two families of headers: X-Forwarded-For with
// X-Forwarded-Proto, or Forwarded (RFC 7239). Each proxy appends to what it was sent, so only
// the right end of a header can be believed. The package reads from there, and stops at the
// first hop that is not a trusted proxy. What lies further left is never parsed.
//
// Nothing tells which family a proxy writes, and which it merely passes on from its client.
// So if a request has both, they must name the same client, and it is secure only if both say so.
// If neither names a client, the address is the proxy's.
//
// The package has no state, and is safe for concurrent use.
package peer

import (
	"crypto/tls"
	"net/http"
	"net/netip"
	"strings"

	"example.com/varve/internal/s3/s3err"
)

// Client is the far end of a request.
type Client struct {
	// Addr has no zone, and an IPv4 address is not mapped into IPv6. It is the zero Addr if
	// it is unknown.
	Addr netip.Addr
	// Secure says that the client used TLS.
	Secure bool
	// TLSVersion is such as "1.3". It is empty unless the client's TLS ended at this gateway.
	TLSVersion string
	// Proxied says that a trusted proxy relayed the request.
	Proxied bool
}

// Proxies are the networks whose word about a client is believed.
type Proxies []netip.Prefix

// Client returns who sent r. With an error, the client's address is unknown and the request
// must be refused: serving it would let a client escape a policy that denies its address.
func (p Proxies) Client(r *http.Request) (Client, error) {
	var direct Client
	if remote, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		direct.Addr = plain(remote.Addr())
	}
	if r.TLS != nil {
		direct.Secure, direct.TLSVersion = true, strings.TrimPrefix(tls.VersionName(r.TLS.Version), "TLS ")
	}
	if !p.trust(direct.Addr) {
		return direct, nil
	}

	legacy := p.readXForwarded(r.Header["X-Forwarded-For"], r.Header["X-Forwarded-Proto"])
	standard, err := p.readForwarded(r.Header["Forwarded"])
	switch {
	case err != nil:
		return Client{Proxied: true}, err
	case !legacy.present && !standard.present:
		return direct, nil // The proxy's own request, such as a health check.
	case legacy.hasNode && standard.hasNode && legacy.addr != standard.addr:
		return Client{Proxied: true}, s3err.InvalidRequest.Errorf(
			"The headers Forwarded and X-Forwarded-For name different clients. The proxy must remove the one that it does not write.")
	}
	client := Client{Addr: direct.Addr, Proxied: true}
	client.Secure = legacy.allowsSecure(direct.Secure) && standard.allowsSecure(direct.Secure)
	switch {
	case standard.hasNode:
		client.Addr = standard.addr
	case legacy.hasNode:
		client.Addr = legacy.addr
	}
	return client, nil
}

// trust reports whether addr is a proxy's. An unknown address never is.
func (p Proxies) trust(addr netip.Addr) bool {
	for _, network := range p {
		if network.Contains(addr) {
			return true
		}
		if addr.Is4() && network.Addr().Is4In6() && network.Bits() >= 96 && network.Contains(netip.AddrFrom16(addr.As16())) {
			return true
		}
	}
	return false
}

// A report is what one family of headers says about the client.
type report struct {
	present bool       // the request has a header of this family
	hasNode bool       // it names the client, if only as "unknown"
	addr    netip.Addr // zero if unknown
	proto   string     // "" if it does not say
}

// allowsSecure reports whether this family is consistent with the client having used TLS.
// If it names no protocol, the proxy's own connection stands in for the client's. The other
// family must not fill that gap, since the client may have written it.
func (r report) allowsSecure(connection bool) bool {
	switch {
	case !r.present:
		return true
	case r.proto == "":
		return connection
	}
	return isHTTPS(r.proto)
}

func isHTTPS(proto string) bool {
	return len(proto) == len("https") && strings.EqualFold(proto, "https")
}

// parseNode returns the address in such as 192.0.2.1:80, 2001:db8::1 or [2001:db8::1]:_port.
// For "unknown", an obfuscated name or anything else it returns the zero Addr.
func parseNode(node string) netip.Addr {
	if rest, bracketed := strings.CutPrefix(node, "["); bracketed {
		host, port, closed := strings.Cut(rest, "]")
		if !closed || port != "" && port[0] != ':' {
			return netip.Addr{}
		}
		node = host
	} else if strings.Count(node, ":") == 1 {
		node, _, _ = strings.Cut(node, ":")
	}
	addr, _ := netip.ParseAddr(node) // It is zero after an error.
	return plain(addr)
}

func plain(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }
