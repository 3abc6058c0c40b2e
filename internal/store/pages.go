package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"os"
)

// bbolt trusts its file. Given a damaged one it can fault, recurse for ever,
// reuse a page that holds data, or quietly go back one commit, and its own
// Tx.Check runs where a fault cannot be caught. So the pages are checked here,
// by plain reads, before bbolt follows a pointer among them.

// The layout of version 2 of bbolt's file, whose numbers are in the machine's
// byte order.
const (
	pageHeaderSize   = 16 // ID (8), kind (2), count (2), overflow pages (4)
	elementSize      = 16
	bucketHeaderSize = 16 // root page (8), sequence (8)

	branchPage, leafPage, metaPage, freelistPage = 0x01, 0x02, 0x04, 0x10

	// Offsets in a meta page.
	metaRoot, metaFreelist, metaPages, metaTx, metaChecksum = 32, 48, 56, 64, 72

	bucketElement = 0x01
	longFreelist  = 0xffff // as a count: the real one comes first in the list
	maxTreeDepth  = 64
)

var native = binary.NativeEndian

type pageChecker struct {
	file *os.File
	size uint64 // of a page
	seen []bool // by page
}

// checkPages verifies that every page of a bbolt file is well formed, and that none
// is in use twice, or both in use and free.
func checkPages(path string, pageSize int) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	c := pageChecker{file: file, size: uint64(pageSize)}
	meta, err := c.newestMeta()
	if err != nil {
		return err
	}
	pages := native.Uint64(meta[metaPages:])
	if pages < 2 || pages > uint64(info.Size())/c.size {
		return fmt.Errorf("it is cut short: it has %d bytes of %d", info.Size(), pages*c.size)
	}
	c.seen = make([]bool, pages)
	c.seen[0], c.seen[1] = true, true
	if err := c.tree(native.Uint64(meta[metaRoot:]), nil, nil, 0); err != nil {
		return err
	}
	return c.freelist(native.Uint64(meta[metaFreelist:]))
}

// newestMeta returns the newer meta page. It fails if either is damaged, since
// that one may have been the newer.
func (c *pageChecker) newestMeta() (newest []byte, err error) {
	for id := range uint64(2) {
		meta := make([]byte, metaChecksum+8)
		if _, err := c.file.ReadAt(meta, int64(id*c.size)); err != nil {
			return nil, err
		}
		sum := fnv.New64a()
		sum.Write(meta[pageHeaderSize:metaChecksum])
		if native.Uint64(meta) != id || native.Uint16(meta[8:]) != metaPage || native.Uint64(meta[metaChecksum:]) != sum.Sum64() {
			return nil, fmt.Errorf("header page %d fails its checksum", id)
		}
		if newest == nil || native.Uint64(meta[metaTx:]) > native.Uint64(newest[metaTx:]) {
			newest = meta
		}
	}
	return newest, nil
}

func (c *pageChecker) markUsed(id uint64) error {
	if id >= uint64(len(c.seen)) || c.seen[id] {
		return fmt.Errorf("page %d is used twice or lies past the end", id)
	}
	c.seen[id] = true
	return nil
}

// read returns a page with its overflow pages, and marks them as in use.
func (c *pageChecker) read(id uint64) ([]byte, error) {
	if err := c.markUsed(id); err != nil {
		return nil, err
	}
	page := make([]byte, c.size)
	if _, err := c.file.ReadAt(page, int64(id*c.size)); err != nil {
		return nil, err
	}
	if native.Uint64(page) != id {
		return nil, fmt.Errorf("page %d is overwritten", id)
	}
	overflow := uint64(native.Uint32(page[12:]))
	for i := range overflow {
		if err := c.markUsed(id + 1 + i); err != nil {
			return nil, err
		}
	}
	page = append(page, make([]byte, overflow*c.size)...)
	_, err := c.file.ReadAt(page[c.size:], int64((id+1)*c.size))
	return page, err
}

func (c *pageChecker) freelist(id uint64) error {
	page, err := c.read(id)
	if err != nil {
		return err
	}
	count, list := uint64(native.Uint16(page[10:])), page[pageHeaderSize:]
	if count == longFreelist {
		count, list = native.Uint64(list), list[8:]
	}
	if native.Uint16(page[8:]) != freelistPage || count > uint64(len(list)/8) {
		return errors.New("the list of free pages is malformed")
	}
	for i := range count {
		if err := c.markUsed(native.Uint64(list[8*i:])); err != nil {
			return err
		}
	}
	return nil
}

// tree checks a page and all below it. Its first key must be first, and all its
// keys less than limit, where those are not nil.
func (c *pageChecker) tree(id uint64, first, limit []byte, depth int) error {
	page, err := c.read(id)
	if err != nil {
		return err
	}
	return c.node(id, page, first, limit, depth)
}

func (c *pageChecker) node(id uint64, page, first, limit []byte, depth int) error {
	elements, ok := parseElements(page)
	if !ok || depth > maxTreeDepth || first != nil && (len(elements) == 0 || !bytes.Equal(elements[0].key, first)) {
		return fmt.Errorf("page %d is malformed", id)
	}
	for i, e := range elements {
		next := limit
		if i+1 < len(elements) {
			next = elements[i+1].key
		}
		var err error
		switch {
		case next != nil && bytes.Compare(e.key, next) >= 0:
			err = fmt.Errorf("the keys of page %d are out of order", id)
		case e.child != 0:
			err = c.tree(e.child, e.key, next, depth+1)
		case e.bucket == nil:
		case native.Uint64(e.bucket) != 0:
			err = c.tree(native.Uint64(e.bucket), nil, nil, depth+1)
		default: // a small bucket's page lies in its value
			err = c.node(id, e.bucket[bucketHeaderSize:], nil, nil, depth+1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// element is a key with the page below it, the bucket that it names, or neither.
type element struct {
	key    []byte
	child  uint64
	bucket []byte
}

func parseElements(page []byte) (elements []element, ok bool) {
	if len(page) < pageHeaderSize {
		return nil, false
	}
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) || pageHeaderSize+count*elementSize > len(page) {
		return nil, false
	}
	elements = make([]element, count)
	for i := range elements {
		at := page[pageHeaderSize+i*elementSize:]
		word := func(i int) uint64 { return uint64(native.Uint32(at[4*i:])) }
		var flags, start, keySize, valueSize uint64
		if kind == branchPage {
			start, keySize, elements[i].child = word(0), word(1), native.Uint64(at[8:])
		} else {
			flags, start, keySize, valueSize = word(0), word(1), word(2), word(3)
		}
		if keySize == 0 || start+keySize+valueSize > uint64(len(at)) || kind == branchPage && elements[i].child == 0 ||
			flags != 0 && (flags != bucketElement || valueSize < bucketHeaderSize) {
			return nil, false
		}
		elements[i].key = at[start:][:keySize]
		if flags == bucketElement {
			elements[i].bucket = at[start+keySize:][:valueSize]
		}
	}
	return elements, true
}
