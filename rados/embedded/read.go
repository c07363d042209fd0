package embedded

import (
	"context"
	"errors"

	"example.com/varve/rados"
	"example.com/varve/rados/internal/check"
)

func (p *pool) Read(ctx context.Context, name string, op *rados.ReadOp) (*rados.Result, error) {
	if err := check.Read(ctx, name, op); err != nil {
		return nil, err
	}
	if err := p.enter(); err != nil {
		return nil, err
	}
	defer p.store.leave()
	// A snapshot does not keep value files from being removed. If a file is missing, a later
	// commit has probably freed it, so read again from a new snapshot. If that needs the
	// same file, the file really is lost.
	for gone := fileID(0); ; {
		snap := p.store.snapshot()
		res, err := p.read(snap, name, op)
		snap.release()
		missing, ok := errors.AsType[*missingError](err)
		if !ok || missing.file == gone {
			return res, err
		}
		gone = missing.file
	}
}

func (p *pool) read(snap *snapshot, name string, op *rados.ReadOp) (*rados.Result, error) {
	r, err := fetch[record](snap, p.keys.record(name))
	if err != nil {
		return nil, err
	} else if r == nil {
		return nil, rados.ErrNotFound
	}
	if err := checkGuards(snap, p.keys, r, op.Guards); err != nil {
		return nil, err
	}
	res := &rados.Result{Version: r.Version}
	res.Data, err = readData(snap, r.Data, op)
	if err != nil {
		return nil, err
	}
	if op.Xattrs {
		res.Xattrs = make(map[string][]byte, len(r.Xattrs))
		for _, x := range r.Xattrs {
			data, err := contents(snap, x.Value)
			if err != nil {
				return nil, err
			}
			res.Xattrs[x.Name] = nonNil(data)
		}
	}
	if len(op.Rows) > 0 {
		res.Rows, err = readRows(snap, p.keys.rows(r), op.Rows)
		if err != nil {
			return nil, err
		}
	}
	for _, scan := range op.Scans {
		page, err := scanRows(snap, p.keys.rows(r), scan)
		if err != nil {
			return nil, err
		}
		res.Pages = append(res.Pages, page)
	}
	return res, nil
}

func readData(snap *snapshot, from value, op *rados.ReadOp) ([]byte, error) {
	n := min(op.Length, from.size()-op.Offset)
	if n <= 0 {
		return op.Buffer[:0], nil
	}
	data := op.Buffer
	if cap(data) < op.Length {
		data = make([]byte, n)
	}
	return data[:n], snap.load(from, op.Offset, data[:n])
}

func readRows(snap *snapshot, omap string, names []string) (map[string][]byte, error) {
	rows := make(map[string][]byte, len(names))
	for _, name := range names {
		data, err := snap.get(omap + name)
		if err != nil {
			return nil, err
		} else if data != nil {
			rows[name] = data
		}
	}
	return rows, nil
}

func scanRows(snap *snapshot, omap string, scan rados.Scan) (page rados.Page, err error) {
	limit := min(scan.Limit, rados.MaxScan)
	// Values are copied into a few shared blocks rather than one by one.
	var block []byte
	err = snap.walk(omap+scan.Prefix, successor(omap+scan.After), func(key, data []byte) bool {
		page.More = len(page.Rows) == limit
		if page.More {
			return false
		}
		if cap(block)-len(block) < len(data) || block == nil {
			block = make([]byte, 0, max(len(data), min(2*cap(block)+512, 32<<10)))
		}
		start := len(block)
		block = append(block, data...)
		page.Rows = append(page.Rows, rados.Pair{Name: string(key[len(omap):]), Value: block[start:len(block):len(block)]})
		return true
	})
	return page, err
}

// List goes in the order of names, and the cursor is the last one returned.
func (p *pool) List(ctx context.Context, cursor string, limit int) (names []string, next string, err error) {
	if err := check.List(ctx, limit); err != nil {
		return nil, "", err
	}
	if err := p.enter(); err != nil {
		return nil, "", err
	}
	defer p.store.leave()
	snap := p.store.snapshot()
	defer snap.release()
	prefix := p.keys.record("")
	err = snap.walk(prefix, successor(prefix+cursor), func(key, _ []byte) bool {
		if len(names) == limit {
			next = names[limit-1]
			return false
		}
		names = append(names, string(key[len(prefix):]))
		return true
	})
	return names, next, err
}
