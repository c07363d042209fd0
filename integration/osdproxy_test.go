//go:build ceph && throwaway

package integration

import (
	"bytes"
	wire "encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// An osdProxy stands between one gateway and an OSD. It can drop the reply to one write, and then
// reset the connection so that librados sends that write again.
type osdProxy struct {
	env []string // leads a gateway through the proxy

	mu      sync.Mutex
	conns   []net.Conn
	armed   string     // the start of the name of the object whose next reply is to be dropped
	replies []osdReply // the one dropped, and then any others to the same request
}

// An osdReply is what the tests need of Ceph's MOSDOpReply.
type osdReply struct {
	tid     uint64 // the request's number, which it keeps when it is sent again
	object  string
	write   bool
	errno   syscall.Errno
	version uint64 // of the object, after the write
}

func (r osdReply) String() string {
	return fmt.Sprintf("{request %d, %s, errno %d, version %d}", r.tid, r.object, r.errno, r.version)
}

// buildRedirect compiles the library that leads a gateway to its proxy.
func buildRedirect(t *testing.T) string {
	library := filepath.Join(t.TempDir(), "redirect.so")
	program{t: t}.run("cc", "-shared", "-fPIC", "-o", library, "testdata/redirect.c", "-ldl")
	return library
}

func startOSDProxy(t *testing.T, osd netip.AddrPort, redirect string) *osdProxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	p := &osdProxy{env: []string{
		"LD_PRELOAD=" + redirect,
		fmt.Sprint("REDIRECT_FROM=", osd.Port()),
		fmt.Sprint("REDIRECT_TO=", netip.MustParseAddrPort(listener.Addr().String()).Port()),
	}}
	var accepting, relaying sync.WaitGroup
	accepting.Go(func() {
		for {
			gateway, err := listener.Accept()
			if err != nil {
				return
			}
			relaying.Go(func() { p.relay(t, gateway, osd) })
		}
	})
	// The gateway starts later than the proxy, so it has been killed by now, which ends each relay.
	t.Cleanup(func() {
		listener.Close()
		accepting.Wait()
		relaying.Wait()
	})
	return p
}

// relay serves one connection until either side closes it.
func (p *osdProxy) relay(t *testing.T, gateway net.Conn, address netip.AddrPort) {
	var requests sync.WaitGroup
	defer requests.Wait()
	defer gateway.Close()
	osd, err := net.Dial("tcp", address.String())
	if err != nil {
		t.Errorf("the proxy cannot reach the OSD: %v", err)
		return
	}
	defer osd.Close()
	p.mu.Lock()
	p.conns = append(p.conns, gateway)
	p.mu.Unlock()

	requests.Go(func() {
		_, _ = io.Copy(osd, gateway) // a reset is its usual end
		osd.Close()
	})
	if _, err := io.CopyN(gateway, osd, bannerSize); err != nil {
		return
	}
	for {
		frame, reply, err := readFrame(osd)
		if err != nil {
			return
		}
		if reply != nil && p.drops(*reply) {
			continue
		}
		if _, err := gateway.Write(frame); err != nil {
			return
		}
	}
}

// drops records a reply if it is of interest, and reports whether the gateway is not to get it.
func (p *osdProxy) drops(reply osdReply) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.armed != "" && strings.HasPrefix(reply.object, p.armed) && reply.write && reply.errno == 0 {
		p.armed, p.replies = "", []osdReply{reply}
		return true
	}
	if len(p.replies) > 0 && reply.tid == p.replies[0].tid && reply.object == p.replies[0].object {
		p.replies = append(p.replies, reply)
	}
	return false
}

// dropNext drops the reply to the next successful write of an object whose name starts with prefix.
func (p *osdProxy) dropNext(prefix string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.armed, p.replies = prefix, nil
}

// awaitReply waits for the OSD's nth reply to that write. The first, number 0, is the one dropped.
func (p *osdProxy) awaitReply(t *testing.T, n int, what string) (reply osdReply) {
	t.Helper()
	eventually(t, what, func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		if n < len(p.replies) {
			reply = p.replies[n]
		}
		return n < len(p.replies)
	})
	return reply
}

// reset breaks the gateway's connections.
func (p *osdProxy) reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		conn.Close()
	}
	p.conns = nil
}

// These are from Ceph's protocol msgr2.1 in its crc mode, which clients use with OSDs by default.
const (
	bannerSize   = 26
	preambleSize = 32
	crcSize      = 4
	epilogueSize = 13
	tagMessage   = 17
	typeOpReply  = 43
	flagWrite    = 0x20
)

// readFrame reads one frame, and decodes it too if it is the reply to an operation.
func readFrame(r io.Reader) ([]byte, *osdReply, error) {
	var frame bytes.Buffer
	var preamble struct {
		Tag, Count uint8
		Segments   [4]struct {
			Size uint32
			_    uint16
		}
		_ [6]byte
	}
	if err := wire.Read(io.TeeReader(r, &frame), wire.LittleEndian, &preamble); err != nil {
		return nil, nil, err
	}
	var size int64
	for _, segment := range preamble.Segments {
		size += int64(segment.Size)
	}
	if preamble.Segments[0].Size > 0 {
		size += crcSize
	}
	if preamble.Count > 1 {
		size += epilogueSize
	}
	if _, err := io.CopyN(&frame, r, size); err != nil {
		return nil, nil, err
	}
	// A message's first segment is its header: a sequence number, the tid, the type and more.
	header := frame.Bytes()[preambleSize:]
	if preamble.Tag != tagMessage || wire.LittleEndian.Uint16(header[16:]) != typeOpReply {
		return frame.Bytes(), nil, nil
	}
	front := header[preamble.Segments[0].Size+crcSize:]
	nameEnd := 4 + wire.LittleEndian.Uint32(front)
	var fields struct {
		_       [17]byte // the PG
		Flags   uint64
		Result  int32
		Version uint64
	}
	_, err := wire.Decode(front[nameEnd:], wire.LittleEndian, &fields)
	return frame.Bytes(), &osdReply{
		tid: wire.LittleEndian.Uint64(header[8:]), object: string(front[4:nameEnd]),
		write: fields.Flags&flagWrite != 0, errno: syscall.Errno(max(-fields.Result, 0)), version: fields.Version,
	}, err
}
