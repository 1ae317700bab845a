package quicsocket

// Holder is a Socket, or something that embeds a Ref to one. By it a peer's calls to
// the rendezvous share a transport.Endpoint's socket, which no exported name gives away.
type Holder interface{ held() *Socket }

// Of returns the socket that h holds.
func Of(h Holder) *Socket { return h.held() }

// Ref makes a type that embeds it a Holder, and adds no exported name to it.
type Ref struct{ socket *Socket }

// Ref returns a Ref to s.
func (s *Socket) Ref() Ref { return Ref{s} }

func (r Ref) held() *Socket     { return r.socket }
func (s *Socket) held() *Socket { return s }
