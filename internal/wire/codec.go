package wire

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/fxamacker/cbor/v2"
	pool "github.com/libp2p/go-buffer-pool"
)

// A frame is its kind (one byte), the length of its body (uvarint) and the
// body: a CBOR map with integer keys, except in a Batch.

var decoding = func() cbor.DecMode {
	mode, err := cbor.DecOptions{
		MaxNestedLevels: 8, MaxArrayElements: MaxMarks, MaxMapPairs: 64,
		IndefLength: cbor.IndefLengthForbidden, TagsMd: cbor.TagsForbidden,
		UTF8: cbor.UTF8DecodeInvalid,
	}.DecMode()
	if err != nil {
		panic(err)
	}
	return mode
}()

// Append encodes a frame that stands alone.
func Append(b []byte, f Frame) []byte {
	return new(Encoder).Append(b, f)
}

// Encoder encodes the frames of one stream. The zero value is ready for use.
type Encoder struct {
	origin Origin // of the previous batch, which the next need not repeat
}

// Append adds f's bytes to b.
func (e *Encoder) Append(b []byte, f Frame) []byte {
	if batch, ok := f.(*Batch); ok {
		return append(e.appendHeader(b, batch), batch.Payload...)
	}
	body, err := cbor.Marshal(f)
	if err != nil {
		panic(fmt.Sprintf("wire: %T has no encoding: %v", f, err))
	}
	b = binary.AppendUvarint(append(b, byte(f.kind())), uint64(len(body)))
	return append(b, body...)
}

// Size is Append for a caller that needs only the number of bytes.
func (e *Encoder) Size(f Frame) int {
	var scratch [maxBatchHeader]byte
	if batch, ok := f.(*Batch); ok {
		return len(e.appendHeader(scratch[:0], batch)) + len(batch.Payload)
	}
	return len(e.Append(scratch[:0], f))
}

// A batch's body is the length of its header (one byte), the header and the
// payload. The header is six uvarints, a byte that says which of the origin and
// the signature follow, and those. Later versions may add fields after those.
const (
	maxBatchHeader = 192

	withOrigin    = 1
	withSignature = 2
)

func (e *Encoder) appendHeader(b []byte, f *Batch) []byte {
	var scratch [maxBatchHeader]byte
	h := scratch[:0]
	age := uint64(f.Age / time.Millisecond)
	for _, v := range [...]uint64{f.Index, f.Seq, age, uint64(f.Count), uint64(f.Offset), uint64(f.Total)} {
		h = binary.AppendUvarint(h, v)
	}
	flags := len(h)
	if h = append(h, 0); f.Origin != e.origin {
		h[flags] |= withOrigin
		h = binary.BigEndian.AppendUint64(append(h, f.Origin.ID[:]...), uint64(f.Origin.Node))
		e.origin = f.Origin
	}
	if f.Signature != nil {
		h[flags] |= withSignature
		h = append(h, f.Signature[:]...)
	}
	b = binary.AppendUvarint(append(b, byte(kindBatch)), uint64(1+len(h)+len(f.Payload)))
	return append(append(b, byte(len(h))), h...)
}

// Decode decodes one frame, other than a Batch, that fills b. A frame of an
// unknown kind yields nil and no error.
func Decode(b []byte) (Frame, error) {
	if len(b) == 0 {
		return nil, malformed("empty frame")
	}
	size, n := binary.Uvarint(b[1:])
	if n <= 0 || size > MaxFrame || size != uint64(len(b)-1-n) {
		return nil, malformed("wrong length")
	}
	return decodeBody(kind(b[0]), b[1+n:])
}

func decodeBody(k kind, body []byte) (Frame, error) {
	create, known := blank[k]
	if !known {
		return nil, nil
	}
	f := create()
	if err := decoding.Unmarshal(body, f); err != nil {
		return nil, malformed("%T: %v", f, err)
	}
	if c, ok := f.(checked); ok {
		if err := c.check(); err != nil {
			return nil, err
		}
	}
	return f, nil
}

// Decoder reads the frames of one stream.
type Decoder struct {
	// Payloads supplies the memory of batches. The default allocates it.
	Payloads func(size int) []byte

	r     *bufio.Reader
	batch Batch
}

// NewDecoder reads from r through a buffer of the given size.
func NewDecoder(r io.Reader, buffer int) *Decoder {
	return &Decoder{Payloads: func(size int) []byte { return make([]byte, size) }, r: bufio.NewReaderSize(r, max(buffer, 256))}
}

// Ready reports whether a whole frame is buffered, so that it can join the
// same engine step as the one before.
func (d *Decoder) Ready() bool {
	b, _ := d.r.Peek(d.r.Buffered())
	if len(b) < 2 {
		return false
	}
	size, n := binary.Uvarint(b[1:])
	return n > 0 && size <= uint64(len(b)-1-n)
}

// Next returns the next frame, or nil for one of an unknown kind. A *Batch is
// overwritten by the following call; its payload comes from Payloads
// and is the caller's.
func (d *Decoder) Next() (Frame, error) {
	d.batch.Payload = nil // or a quiet stream would pin it
	k, err := d.r.ReadByte()
	if err != nil {
		return nil, err
	}
	size, err := d.readLength()
	if err != nil {
		return nil, err
	}
	if kind(k) == kindBatch {
		if err := d.readBatch(size); err != nil {
			return nil, err
		}
		return &d.batch, nil
	}
	body := pool.Get(size)
	defer pool.Put(body)
	if _, err := io.ReadFull(d.r, body); err != nil {
		return nil, err
	}
	return decodeBody(kind(k), body)
}

func (d *Decoder) readLength() (int, error) {
	size := 0
	for shift := 0; shift < 21; shift += 7 {
		b, err := d.r.ReadByte()
		if err != nil {
			return 0, err
		}
		size |= int(b&0x7f) << shift
		if b < 0x80 && size <= MaxFrame {
			return size, nil
		}
	}
	return 0, malformed("frame longer than %d bytes", MaxFrame)
}

func (d *Decoder) readBatch(size int) error {
	headerSize, err := d.r.ReadByte()
	if err != nil {
		return err
	}
	size -= 1 + int(headerSize)
	if size < 0 || size > MaxPayload {
		return malformed("payload of %d bytes, limit %d", size, MaxPayload)
	}
	header, err := d.r.Peek(int(headerSize))
	if err != nil {
		return err
	}
	if err := d.batch.parseHeader(header); err != nil {
		return err
	}
	_, _ = d.r.Discard(len(header)) // cannot fail after Peek
	if size > 0 {
		d.batch.Payload = d.Payloads(size)
	}
	if _, err := io.ReadFull(d.r, d.batch.Payload); err != nil {
		return err
	}
	return d.batch.check()
}

// parseHeader leaves the previous origin in place unless h names one.
func (f *Batch) parseHeader(h []byte) error {
	limits := [...]uint64{1 << 62, 1 << 62, uint64(maxAge / time.Millisecond), MaxPayload, MaxMessage, MaxMessage}
	var v [len(limits)]uint64
	for i := range v {
		var n int
		if v[i], n = binary.Uvarint(h); n <= 0 || v[i] > limits[i] {
			return malformed("batch header field %d out of range", i)
		}
		h = h[n:]
	}
	f.Index, f.Seq, f.Age = v[0], v[1], time.Duration(v[2])*time.Millisecond
	f.Count, f.Offset, f.Total = int(v[3]), int(v[4]), int(v[5])
	r := cursor{rest: h}
	flags := r.take(1)[0]
	if flags&withOrigin != 0 {
		f.Origin.ID = ID(r.take(len(ID{})))
		f.Origin.Node = Node(r.uint64())
	}
	if f.Signature = nil; flags&withSignature != 0 {
		f.Signature = new(Signature(r.take(len(Signature{}))))
	}
	if r.failed {
		return malformed("batch header cut short")
	}
	return nil
}
