package wire

import (
	"encoding/binary"
	"errors"
	"time"
)

// maxAge keeps arithmetic on a peer's durations far from overflow.
const maxAge = 100 * 365 * 24 * time.Hour

func checkAge(d time.Duration) error {
	if d < 0 || d > maxAge {
		return malformed("duration out of range")
	}
	return nil
}

// Mark is a place in one sender's stream.
type Mark struct {
	Origin Origin `cbor:"1,keyasint"`
	Index  uint64 `cbor:"2,keyasint"` // of a batch, from 1
	Seq    uint64 `cbor:"3,keyasint"` // the last message complete at that batch
	// Age is a lower bound on the time since that batch was sent.
	Age time.Duration `cbor:"4,keyasint,omitempty"`
}

// Batch is the unit of the log: whole messages of one sender, or one chunk of a
// large message. Only its sender cuts it, so it is the same at every member.
type Batch struct {
	Mark
	// Count is the number of whole messages in Payload, each led by its
	// length. It is zero in a chunk, and in a batch that only keeps marks fresh.
	Count int
	// Offset and Total place a chunk in its message. Total is zero otherwise.
	Offset, Total int
	Payload       []byte
	Signature     *Signature // in a signed group
}

// Signature is a sender's ed25519 signature.
type Signature [64]byte

// Gap says that the batches up to the mark will not come. With a zero Origin
// it says that an unknown amount is lost, and Index only tells copies apart.
type Gap struct {
	Mark Mark `cbor:"1,keyasint"`
	// RetainBytes and RetainFor are those of the member that first stated the gap.
	// One that retains more may find the batches elsewhere.
	RetainBytes uint64        `cbor:"2,keyasint,omitempty"`
	RetainFor   time.Duration `cbor:"3,keyasint,omitempty"`
}

// Marks lists what a member has, to ask for the rest.
type Marks struct {
	Marks []Mark `cbor:"1,keyasint,omitempty"`
	More  bool   `cbor:"2,keyasint,omitempty"` // the list goes on in the next frame
	// Fresh says that the member is new, and starts from the other end's marks.
	Fresh bool `cbor:"3,keyasint,omitempty"`
	// Forgot is the age of the newest mark too old to be listed, if any.
	Forgot time.Duration `cbor:"4,keyasint,omitempty"`
	// Stale lists that mark and those of about its age, if they are still known.
	Stale []Mark `cbor:"5,keyasint,omitempty"`
	// RetainBytes and RetainFor are the member's own retention, and so how far
	// back it expects to be served. The first release leaves them out.
	RetainBytes uint64        `cbor:"6,keyasint,omitempty"`
	RetainFor   time.Duration `cbor:"7,keyasint,omitempty"`
	// History says that the member is new, but asks for all that is retained.
	History bool `cbor:"8,keyasint,omitempty"`
}

// Short says that the member cannot supply what the other end lacks, though others
// may. Nothing follows until the other end sends its Marks again.
type Short struct {
	// Floors are the last batches that the asker lacks and the member does not hold.
	Floors []Mark    `cbor:"1,keyasint,omitempty"`
	Try    []Contact `cbor:"2,keyasint,omitempty"`
	// Has lists the senders whose next batch the member could supply.
	Has []Node `cbor:"3,keyasint,omitempty"`
}

// Sync asks for an Ack once everybody beyond the link has all that precedes it.
type Sync struct {
	Pos uint64 `cbor:"1,keyasint"`
	// Patience is the least stall timeout of the senders that wait for the Ack.
	Patience time.Duration `cbor:"2,keyasint,omitempty"`
}

// Ack names the last Sync whose messages everybody beyond the link has stored,
// and the last whose messages their applications have read.
type Ack struct {
	Stored uint64 `cbor:"1,keyasint"`
	Read   uint64 `cbor:"2,keyasint"`
	// Passive says that nobody beyond the link wants senders to wait for it.
	Passive bool `cbor:"3,keyasint,omitempty"`
	// Room is the least retention, in bytes, of those that senders do wait for.
	Room uint64 `cbor:"4,keyasint,omitempty"`
	// Awake is Read without the applications that have not read for the least
	// Patience, if there are any. Idle is how long the idlest has not.
	Awake uint64        `cbor:"5,keyasint,omitempty"`
	Idle  time.Duration `cbor:"6,keyasint,omitempty"`
}

// Lag tells the whole tree that some member has yet to get messages of this age.
type Lag struct {
	Age time.Duration `cbor:"1,keyasint"`
}

// AppendMessage adds one message to a batch's payload.
func AppendMessage(payload, message []byte) []byte {
	return append(binary.AppendUvarint(payload, uint64(len(message))), message...)
}

// CutMessage splits the first message off a batch's payload.
func CutMessage(payload []byte) (message, rest []byte, ok bool) {
	size, n := binary.Uvarint(payload)
	if n <= 0 || size > uint64(len(payload)-n) {
		return nil, nil, false
	}
	end := n + int(size)
	return payload[n:end:end], payload[end:], true
}

// Completed is the number of messages that end in the batch.
func (f *Batch) Completed() int {
	if f.Total > 0 && f.Offset+len(f.Payload) == f.Total {
		return 1
	}
	return f.Count
}

func (f *Batch) check() error {
	if f.Origin.Node == 0 || f.Index == 0 || uint64(f.Completed()) > f.Seq {
		return malformed("batch out of place")
	}
	if f.Total > 0 {
		if f.Count > 0 || len(f.Payload) == 0 || f.Offset+len(f.Payload) > f.Total {
			return malformed("chunk outside its message")
		}
		return nil
	}
	rest := f.Payload
	for range f.Count {
		var ok bool
		if _, rest, ok = CutMessage(rest); !ok {
			return malformed("message overruns its batch")
		}
	}
	if len(rest) > 0 {
		return malformed("batch longer than its messages")
	}
	return nil
}

func (f *Sync) check() error  { return checkAge(f.Patience) }
func (f *Ack) check() error   { return checkAge(f.Idle) }
func (f *Lag) check() error   { return checkAge(f.Age) }
func (f *Gap) check() error   { return errors.Join(checkAge(f.Mark.Age), checkAge(f.RetainFor)) }
func (f *Short) check() error { return errors.Join(checkMarks(f.Floors), checkContacts(f.Try)) }
func (f *Marks) check() error {
	return errors.Join(checkMarks(f.Marks), checkMarks(f.Stale), checkAge(f.Forgot), checkAge(f.RetainFor))
}

func checkMarks(marks []Mark) error {
	if len(marks) > MaxMarks {
		return malformed("%d marks in a frame, limit %d", len(marks), MaxMarks)
	}
	for _, m := range marks {
		if err := checkAge(m.Age); err != nil {
			return err
		}
	}
	return nil
}
